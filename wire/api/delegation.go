package api

import (
	"net/netip"
	"time"
)

// The ledger's actions about a subtree.
const (
	LedgerDelegate   Action = "delegate"   // it is handed over, or its servers or keys change
	LedgerUndelegate Action = "undelegate" // it is taken back
)

// A Delegation hands a name, and every name below it, to another registry. It is
// the body of PUT /v1/delegations/{name}, and the reply to GET /v1/subtree.
type Delegation struct {
	// Zone is the subtree's DNS name, without a final dot. A request may omit it.
	Zone        string       `json:"zone,omitempty"`
	NameServers []NameServer `json:"name_servers"`
	// DS are the child's DS records in zone-file form. A request may give their
	// last four fields alone. With none, nothing in the subtree can be validated.
	DS []string `json:"ds,omitempty"`
	// URL is the child's HTTPS base, to which refused writers are sent.
	URL string `json:"url,omitempty"`
	// Port is where the name servers listen, if not at 53. DNS cannot say so, and
	// only the SDK heeds it.
	Port uint16 `json:"port,omitempty"`
	// Changed is set by the registry.
	Changed time.Time `json:"changed,omitzero"`
}

// A NameServer has addresses if, and only if, its name is in the subtree.
type NameServer struct {
	Name      string       `json:"name"`
	Addresses []netip.Addr `json:"addresses,omitempty"`
}

// Delegations is the reply to GET /v1/delegations.
type Delegations struct {
	Delegations []Delegation `json:"delegations"`
}
