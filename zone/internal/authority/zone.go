// Package authority is the zone as DNS sees it: it turns the index and the
// registry's own records into packed answers, with or without DNSSEC.
package authority

import (
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/nandad/nandad/conf"
	"github.com/nandad/nandad/zone/internal/index"
	"github.com/nandad/nandad/zone/internal/record"
	"github.com/nandad/nandad/zone/internal/store"
)

// Config is what a Zone cannot change while it runs.
type Config struct {
	Name        string // lower case, without a final dot
	NameServers []conf.NameServer
	NegativeTTL uint32
	ApexTTL     uint32
	// Listed are the namespaces that have an _index._agents record.
	Listed []record.Key
}

// Stats counts what a Zone holds.
type Stats struct {
	Agents [len(record.Statuses)]int
	// RecordBytes is what the agents take in the store.
	RecordBytes int
	// Unsigned is how many agents in DNS have no RRSIGs yet.
	Unsigned int
	// Unsaved is how many have RRSIGs that the store lacks.
	Unsaved int
}

// A Zone answers questions without locks while it is being changed.
type Zone struct {
	config Config
	origin []byte // the zone's name in wire form
	index  *index.Index

	keys    atomic.Pointer[Keys]
	epoch   atomic.Uint32 // counts registry-wide changes, which end every version
	own     atomic.Pointer[ownNames]
	parents proofCache // for names that exist only as ancestors
	denials proofCache // apart, so that a flood cannot evict those

	// mu makes its holder the index's one writer, and guards the rest.
	mu       sync.Mutex
	seq      uint64
	stats    Stats
	statuses statusBits
	listings map[record.Key]*listing
	unsaved  []record.Key // agents whose RRSIGs the store lacks
}

// New returns an empty zone with room for the given number of agents and
// bytes. It answers nothing until Publish is called.
func New(config Config, keys Keys, agents, bytes int) *Zone {
	z := &Zone{config: config, origin: wireName(config.Name), index: index.New(agents, bytes), listings: map[record.Key]*listing{}}
	for _, key := range config.Listed {
		z.listings[key] = &listing{members: map[string]string{}}
	}
	z.keys.Store(&keys)
	return z
}

// Load adds an agent from the store. It is for start-up, before Publish.
func (z *Zone) Load(key record.Key, encoded, signatures string) error {
	var r record.Record
	keys := z.keys.Load()
	if err := r.Decode(key, encoded); err != nil || int(r.Issuer) >= len(keys.Issuers) {
		return fmt.Errorf("%w: %w", store.ErrDamaged, record.ErrMalformed)
	}
	if !z.belong(rrsigs(signatures), &r, keys) {
		signatures = ""
	}
	z.put(key, encoded, signatures)
	return nil
}

// Resume sets the counters to those of the last change that Load reflects.
func (z *Zone) Resume(last store.Change, now int64) {
	z.Apply([]store.Change{{Seq: last.Seq, StatusIndexes: last.StatusIndexes}}, now)
}

// Apply makes changes visible, and then the serial that follows them.
func (z *Zone) Apply(changes []store.Change, now int64) {
	z.mu.Lock()
	defer z.mu.Unlock()
	for _, c := range changes {
		if c.Subject == store.Agent {
			z.put(c.Key, c.After, "")
		} else if e := z.index.Get(c.Key); e.Record != "" {
			z.put(e.Key, e.Record, e.Signatures) // a new version, for caches of its documents
		} else if c.Subject == store.Documents {
			z.epoch.Add(1)
		}
		z.seq, z.statuses.given = c.Seq, c.StatusIndexes
	}
	z.own.Store(z.own.Load().advanced(z, now))
}

func (z *Zone) put(key record.Key, encoded, signatures string) {
	old := z.index.Put(key, encoded, signatures)
	z.stats.count(old, -1)
	z.stats.count(index.Entry{Key: key, Record: encoded, Signatures: signatures}, +1)
	if old.Record == encoded {
		return
	}
	z.statuses.set(old.Record, false)
	z.statuses.set(encoded, true)
	if len(z.listings) > 0 {
		if parent, label := key.Split(); z.listings[parent] != nil {
			z.listings[parent].set(label, encoded)
		}
	}
}

func (s *Stats) count(e index.Entry, sign int) {
	if e.Record == "" {
		return
	}
	s.Agents[record.StatusOf(e.Record)] += sign
	s.RecordBytes += sign * (len(e.Key) + len(e.Record) + store.ChecksumSize)
	if e.Resolvable() && e.Signatures == "" {
		s.Unsigned += sign
	}
}

// Stats returns the current counts.
func (z *Zone) Stats() Stats {
	z.mu.Lock()
	defer z.mu.Unlock()
	z.stats.Unsaved = len(z.unsaved)
	return z.stats
}

// Seq returns the number of the last change that is visible.
func (z *Zone) Seq() uint64 { return z.own.Load().seq }

// Agent returns the agent at key, or nil.
func (z *Zone) Agent(key record.Key) *record.Record {
	e := z.index.Get(key)
	if e.Record == "" {
		return nil
	}
	r := new(record.Record)
	decode(r, &e)
	return r
}

// Agents yields every agent, without stopping writes. Each record is valid
// until the next.
func (z *Zone) Agents(yield func(*record.Record) bool) {
	var r record.Record
	for e := range z.index.All {
		if decode(&r, &e); !yield(&r) {
			return
		}
	}
}

// decode cannot fail: the index holds only what Encode wrote or Load checked.
func decode(r *record.Record, e *index.Entry) {
	if err := r.Decode(e.Key, e.Record); err != nil {
		panic(err)
	}
}
