package zone

import (
	"slices"

	"github.com/cloudflare/circl/sign/ed25519"

	"github.com/nandad/nandad/wire/api"
	"github.com/nandad/nandad/zone/internal/lifecycle"
	"github.com/nandad/nandad/zone/internal/record"
	"github.com/nandad/nandad/zone/internal/store"
)

// A group is the changes that share one sync to disk.
type group struct {
	lifecycle.Moment
	registry   *Registry
	signingKey ed25519.PrivateKey

	staged    []staged
	latest    map[record.Key]*record.Record
	documents []store.Document
	entries   []store.Entry
	// recorded is the agent of the current request's latest entry.
	recorded record.Key
	// explainable is set if that entry is from its latest write.
	explainable bool
	// positions finds a key's documents, which a large batch cannot search for.
	positions map[string][]int
}

type staged struct {
	subject       store.Subject
	key           record.Key
	action        api.Action
	before, after *record.Record
	withdrawn     string
	statusIndexes uint64
}

func (r *Registry) newGroup() *group {
	keys := r.zone.Keys()
	return &group{
		Moment:     lifecycle.Moment{Now: r.now(), Issuers: keys.Issuers, Seq: r.zone.Seq() + 1, StatusIndex: r.zone.StatusIndexes()},
		registry:   r,
		signingKey: keys.Signing.Private(),
		latest:     map[record.Key]*record.Record{},
		positions:  map[string][]int{},
	}
}

// agent returns the agent at key as the staged changes leave it.
func (g *group) agent(key record.Key) *record.Record {
	if agent, ok := g.latest[key]; ok {
		return agent
	}
	return g.registry.zone.Agent(key)
}

func (g *group) stageAgent(key record.Key, action api.Action, actor string, before, after *record.Record) {
	g.recordChange(action, actor, before, after)
	if after != nil && after.StatusIndex == g.StatusIndex {
		g.StatusIndex++
	}
	if before != nil && (after == nil || after.StatusIndex != before.StatusIndex) {
		g.stageDocument(store.Document{Key: DocumentKey(before.StatusIndex)})
	}
	g.latest[key] = after
	g.stage(staged{subject: store.Agent, key: key, action: action, before: before, after: after})
}

func (g *group) stageDocument(d store.Document) {
	g.positions[d.Key] = append(g.positions[d.Key], len(g.documents))
	g.documents = append(g.documents, d)
}

func (g *group) stage(s staged) {
	s.statusIndexes = g.StatusIndex
	g.staged = append(g.staged, s)
	g.Seq++
}

// try runs one request, which leaves no trace unless it is to be committed.
func (g *group) try(req *request) error {
	moment, kept, documents, entries := g.Moment, len(g.staged), len(g.documents), len(g.entries)
	g.recorded, g.explainable = "", false
	err := req.decide(g)
	if err != nil || req.dryRun {
		for _, s := range slices.Backward(g.staged[kept:]) {
			if s.subject == store.Agent {
				g.latest[s.key] = s.before
			}
		}
		for _, d := range g.documents[documents:] {
			g.positions[d.Key] = g.positions[d.Key][:len(g.positions[d.Key])-1]
		}
		g.Moment, g.staged, g.documents, g.entries = moment, g.staged[:kept], g.documents[:documents], g.entries[:entries]
	}
	return err
}
