package accounts

import (
	"net/netip"
	"slices"

	"github.com/nandad/nandad/server/internal/access"
)

// exempt callers are not limited by network.
func (s *Service) exempt(c *access.Caller) bool {
	listed := func(network netip.Prefix) bool { return network.Contains(c.Address) }
	return c.Operator || c.Address.IsLoopback() || slices.ContainsFunc(s.Settings.RateLimit.Exempt, listed)
}
