package zone

import (
	"strings"

	"github.com/nandad/nandad/zone/internal/record"
	"github.com/nandad/nandad/zone/internal/store"
)

// Occupied reports whether any agent, in any stage, has the name or one below it.
func (tx Tx) Occupied(spelling string) (bool, error) {
	r := tx.group.registry
	top, err := r.keyOf(spelling)
	if err != nil || r.zone.HasChildren(top) {
		return true, err
	}
	// The index knows of descendants only if they are in DNS. The others are in
	// the store, the end of the log or this group.
	taken := func(key record.Key) bool {
		return strings.HasPrefix(string(key), string(top)) && tx.group.agent(key) != nil
	}
	for key := range tx.group.latest {
		if taken(key) {
			return true, nil
		}
	}
	after, err := r.store.Folded()
	for err == nil && after < r.zone.Seq() {
		var changes []store.Change
		changes, err = r.changes.Read(after, groupLimit)
		for _, c := range changes {
			if after = c.Seq; taken(c.Key) {
				return true, nil
			}
		}
	}
	if err != nil {
		return false, err
	}
	return r.store.AnyAgent(top, taken)
}
