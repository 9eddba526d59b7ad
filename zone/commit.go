package zone

import (
	"cmp"
	"context"
	"net/http"
	"runtime"
	"slices"
	"sync"

	"github.com/nandad/nandad/wire/api"
	"github.com/nandad/nandad/zone/internal/record"
	"github.com/nandad/nandad/zone/internal/store"
)

const (
	// groupLimit stops a group from taking in more requests.
	groupLimit = 4096
	// signingShare is the least number of signatures worth a goroutine.
	signingShare = 16
)

// A request is a writer's turn with the committer.
type request struct {
	// decide stages changes. They are dropped if it fails, or in a dry run.
	decide  func(*group) error
	dryRun  bool
	refusal error // from decide
	done    chan error
}

// submit waits for a request's changes to be on disk and visible to DNS. Once
// the committer has taken it, ctx no longer matters.
func (r *Registry) submit(ctx context.Context, req *request) error {
	req.done = make(chan error, 1)
	select {
	case r.requests <- req:
		return <-req.done
	case <-ctx.Done():
		return ctx.Err()
	case <-r.closing:
		return api.Refuse(http.StatusServiceUnavailable, "the daemon is shutting down")
	}
}

func (r *Registry) runCommitter() {
	for {
		select {
		case req := <-r.requests:
			r.commitGroup(req)
		case <-r.closing:
			return
		}
	}
}

// commitGroup commits req and whatever else is waiting.
func (r *Registry) commitGroup(req *request) {
	g := r.newGroup()
	var taken []*request
	for req != nil {
		req.refusal, taken = g.try(req), append(taken, req)
		if req = nil; len(g.staged) < groupLimit && len(taken) < groupLimit {
			select {
			case req = <-r.requests:
			default:
			}
		}
	}
	// A refusal waits too: it may rest on a change that fails to be stored.
	err := r.commit(g)
	for _, req := range taken {
		req.done <- cmp.Or(err, req.refusal)
	}
}

func (r *Registry) commit(g *group) error {
	if len(g.staged)+len(g.documents)+len(g.entries) == 0 {
		return nil
	}
	g.signAll()
	changes, first := make([]store.Change, len(g.staged)), r.zone.Seq()+1
	var longestTTL uint32
	for i, s := range g.staged {
		changes[i] = store.Change{
			Seq: first + uint64(i), Subject: s.subject, Time: g.Now.Unix(), Action: s.action,
			Key: s.key, Before: encode(s.before), After: encode(s.after), Withdrawn: s.withdrawn, StatusIndexes: s.statusIndexes,
		}
		if s.after != nil {
			longestTTL = max(longestTTL, s.after.LongestTTL())
		}
	}
	err := r.noteTTL(longestTTL)
	if err == nil {
		err = r.append(store.Commit{Changes: changes, Documents: g.documents, Entries: g.sealedEntries()})
	}
	if failedBefore := r.failing.Swap(err != nil); err != nil && !failedBefore {
		r.log.Error("cannot store changes; DNS still answers", "error", err)
	} else if err == nil && failedBefore {
		r.log.Info("changes can be stored again")
	}
	if err != nil {
		return api.Refuse(http.StatusInsufficientStorage, "the change could not be stored: %v", err)
	}
	return nil
}

func encode(r *record.Record) string {
	if r == nil {
		return ""
	}
	return r.Encode()
}

// signAll signs on every core, since that is most of what a write costs.
func (g *group) signAll() {
	all := g.staged
	sign := func(share []staged) {
		for _, s := range share {
			if s.subject == store.Agent && s.after != nil && s.after.Status.Resolvable() {
				s.after.Sign(&g.Issuers[s.after.Issuer], g.signingKey)
			}
		}
	}
	size := min(len(all), max(signingShare, len(all)/runtime.NumCPU()+1))
	var others sync.WaitGroup
	for share := range slices.Chunk(all[size:], max(size, 1)) {
		others.Go(func() { sign(share) })
	}
	sign(all[:size])
	others.Wait()
}

// append logs changes and makes them visible.
func (r *Registry) append(commit store.Commit) error {
	if err := r.changes.Append(commit); err != nil {
		// A sync can fail with its data written. The log is the truth either way.
		if err := r.catchUp(); err != nil {
			r.log.Error("cannot read the change log", "error", err)
		}
		return err
	}
	r.apply(commit.Changes)
	return nil
}

// catchUp applies what the log has and the zone lacks.
func (r *Registry) catchUp() error {
	for {
		changes, err := r.changes.Read(r.zone.Seq(), groupLimit)
		if err != nil {
			return err
		}
		if r.apply(changes); len(changes) == 0 {
			return nil
		}
	}
}

func (r *Registry) apply(changes []store.Change) {
	if slices.ContainsFunc(changes, func(c store.Change) bool { return c.Subject == store.Apex }) {
		if err := r.loadDelegations(); err != nil {
			r.log.Error("cannot read the delegations", "error", err)
		}
	}
	if len(changes) > 0 {
		r.zone.Apply(changes, r.now().Unix())
	}
	var agent record.Record
	for _, c := range changes {
		if c.Subject == store.Agent && agent.Decode(c.Key, c.After) == nil {
			r.leases.watch(&agent)
		}
	}
	if size, err := r.store.LedgerSize(); err == nil { // or else the next commit tries again
		r.ledgerSize.Store(size)
	}
	next := make(chan struct{})
	close(*r.changed.Swap(&next))
}
