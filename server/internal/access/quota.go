package access

import (
	"slices"

	"github.com/nandad/nandad/server/internal/shelf"
	"github.com/nandad/nandad/zone"
)

// counted lists the URNs that count against a quota. Nothing tells it when an
// agent ends, so it is pruned when it is full.
const counted shelf.Of[[]string] = "quota"

// count makes room in a quota for a new agent, or refuses.
func (s *Service) count(tx zone.Tx, quota, urn string) error {
	limit := s.settings.Accounts.MaxAgents
	if limit == 0 {
		return nil
	}
	names, err := counted.Get(tx, quota)
	if err != nil || slices.Contains(names, urn) {
		return err
	}
	if len(names) >= limit {
		names = slices.DeleteFunc(names, func(name string) bool {
			agent, err := tx.Agent(name) // it fails only for one that has gone
			if err != nil || agent.Status.Final() {
				return true
			}
			h, err := s.HoldingOf(tx, &agent)
			return err == nil && h.quotaKey() != quota
		})
	}
	if len(names) >= limit {
		return forbid("the quota of %d agents is used up: revoke one, or ask the operator to raise accounts.max_agents", limit)
	}
	tx.Keep(counted.Document(quota, append(names, urn)))
	return nil
}
