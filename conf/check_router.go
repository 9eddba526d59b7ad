package conf

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"golang.org/x/net/http/httpguts"
)

// MaxRouterWeight is the largest weight of a part of the router's score.
const MaxRouterWeight = 1_000_000

func (h *Health) check() error {
	return cmp.Or(
		checkDuration("health.check_interval", h.CheckInterval, 100*time.Millisecond, 24*time.Hour),
		checkDuration("health.probe_timeout", h.ProbeTimeout, 10*time.Millisecond, time.Minute),
		checkRange("health.fail_threshold", h.FailThreshold, 1, 100),
		checkRange("health.max_endpoints", h.MaxEndpoints, 1, 10_000_000),
		checkRange("health.max_failover_endpoints", h.MaxFailoverEndpoints, 0, 10_000),
	)
}

func (r *Router) check(limits *RateLimit) error {
	w := r.Weights
	for _, weight := range []float64{w.Geo, w.Trust, w.Capability, w.Health} {
		if !(weight >= 0 && weight <= MaxRouterWeight) || w == (RouterWeights{}) {
			return fmt.Errorf("router.weights must be from 0 to %d, and not all 0", MaxRouterWeight)
		}
	}
	if r.CountryHeader != "" && !httpguts.ValidHeaderFieldName(r.CountryHeader) {
		return fmt.Errorf("router.country_header: %q is not the name of a header", r.CountryHeader)
	}
	if r.CountryHeader != "" && len(limits.TrustedProxies) == 0 {
		return errors.New("router.country_header is believed only from rate_limit.trusted_proxies, which is empty")
	}
	return checkRange("router.shield_requests_per_second", r.ShieldRequestsPerSecond, 1, 1_000_000)
}

func checkDuration(setting string, value, least, most time.Duration) error {
	if value < least || value > most {
		return fmt.Errorf(`%s is %s, and must be from %s to %s, written like "5m" or "10s"`, setting, value, least, most)
	}
	return nil
}
