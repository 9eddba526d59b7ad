package httpapi

import (
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/nandad/nandad/conf"
	"github.com/nandad/nandad/server/internal/access"
	"github.com/nandad/nandad/server/internal/route"
	"github.com/nandad/nandad/server/internal/throttle"
	"github.com/nandad/nandad/wire/api"
)

// burst is how many seconds' worth of requests may come at once.
const burst = 2 * time.Second

// limits has a table for each kind of request, so that a flood of one kind from
// a network does not stop that network's owners from revoking an agent.
type limits struct {
	all             *throttle.Networks // nil for no limit
	public, writers *throttle.Networks
}

func newLimits(settings *conf.Settings) limits {
	work := throttle.Rate(settings.Discovery.RequestsPerSecond)
	l := limits{public: throttle.NewBursty(work, burst), writers: throttle.NewBursty(work, burst)}
	if rate := settings.RateLimit.RequestsPerSecond; rate > 0 {
		l.all = throttle.NewBursty(throttle.Rate(rate), burst)
	}
	return l
}

func (h *Handler) limitAll(r *http.Request) error {
	client, _ := h.clientOf(r)
	if h.limits.all == nil || h.exempt(client) || route.IsInner(r) || h.limits.all.Allow(client, time.Now().UnixNano()) {
		return nil
	}
	if _, bearer, _ := strings.Cut(r.Header.Get("Authorization"), " "); h.isAdminToken(strings.TrimSpace(bearer)) {
		return nil
	}
	return api.Refuse(http.StatusTooManyRequests, "the limit is %d requests a second", h.Settings.RateLimit.RequestsPerSecond)
}

func (h *Handler) limitWork(c *access.Caller, level route.Access) error {
	table := h.limits.writers
	switch {
	case c.Operator || level == route.Anyone:
		return nil
	case level == route.Metered || level == route.Listing:
		table = h.limits.public
	case c.Exempt:
		return nil
	}
	if table.Allow(c.Address, time.Now().UnixNano()) {
		return nil
	}
	return api.Refuse(http.StatusTooManyRequests, "the limit is %d such requests a second", h.Settings.Discovery.RequestsPerSecond)
}

func (h *Handler) exempt(client netip.Addr) bool {
	return client.IsLoopback() || slices.ContainsFunc(h.Settings.RateLimit.Exempt, func(p netip.Prefix) bool { return p.Contains(client) })
}

func (h *Handler) clientOf(r *http.Request) (client netip.Addr, proxied bool) {
	return route.ClientOf(r, h.Settings.RateLimit.TrustedProxies)
}
