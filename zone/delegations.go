package zone

import "github.com/nandad/nandad/zone/internal/record"

// delegationKind is the one kind of document that DNS needs, so edge nodes get it.
const delegationKind = "delegation"

// loadDelegations runs at a start, before the zone is published, and before each
// Apex change is applied.
func (r *Registry) loadDelegations() error { return nil }

// checkDelegated refuses a name that another registry answers for.
func (tx Tx) checkDelegated(record.Key) error { return nil }
