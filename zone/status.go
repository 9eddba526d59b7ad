package zone

import (
	"slices"
	"time"

	"github.com/nandad/nandad/wire/api"
	"github.com/nandad/nandad/zone/internal/record"
)

// Stats is the registry's state, for metrics and health checks.
type Stats struct {
	Seq    uint64
	Agents map[api.Status]int
	// RecordBytes is what the agents take in the store, keys included.
	RecordBytes int
	// Unsigned is how many agents in DNS have no RRSIGs yet.
	Unsigned int
	// Failing is set while changes cannot be stored.
	Failing bool
}

// Stats returns the current counts.
func (r *Registry) Stats() Stats {
	counts := r.zone.Stats()
	stats := Stats{Seq: r.zone.Seq(), Agents: map[api.Status]int{}, RecordBytes: counts.RecordBytes, Failing: r.failing.Load()}
	for status, n := range counts.Agents {
		stats.Agents[record.Statuses[status]] = n
	}
	if r.settings.DNSSEC.Enabled {
		stats.Unsigned = counts.Unsigned
	}
	return stats
}

// Describe returns what the registry publishes about itself.
func (r *Registry) Describe() api.Registry {
	keys := r.publishedKeys()
	about := api.Registry{Zone: r.settings.Zone, URL: r.settings.HTTPS.PublicURL, Seq: r.zone.Seq(), TrustAnchors: r.anchors(keys.Ring)}
	for _, issuer := range keys.Issuers {
		about.Keys = append(about.Keys, issuer.Key.String())
	}
	about.Keys = slices.Compact(about.Keys)
	for _, key := range keys.Ring {
		described := api.ZoneKey{Role: key.Role, Tag: key.Tag, Active: time.Unix(key.Active, 0).UTC()}
		if key.Removed != 0 {
			described.Removed = time.Unix(key.Removed, 0).UTC()
		}
		about.ZoneKeys = append(about.ZoneKeys, described)
	}
	return about
}
