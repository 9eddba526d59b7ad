package client

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/nandad/nandad/client/internal/journal"
	"github.com/nandad/nandad/client/internal/memo"
	"github.com/nandad/nandad/wire/agentaddr"
	"github.com/nandad/nandad/wire/agentname"
	"github.com/nandad/nandad/wire/api"
)

// The two sources are cached apart, so that a question for the registry never
// shares a DNS cache's answer.
type addrKey struct {
	dnsName string
	from    dnsSource
}

type signedAddr struct {
	Addr
	proof
}

// A sighting is the seq of a record that was accepted, and the key that signed it.
type sighting struct {
	seq   uint64
	keyID string
}

// locate takes the first two steps. An answer that a DNS cache may have kept
// for too long is asked for again at the registry.
func (w *walk) locate(name string) (err error) {
	if w.site, err = w.findSite(w.ctx); err != nil {
		return w.step(StepAddr, err)
	}
	agent, err := agentname.Parse(name, w.site.zone)
	if err != nil {
		return w.step(StepAddr, err)
	}
	key := addrKey{agent.DNS(w.site.zone), direct}
	if held, ok := w.addrs.Held(key); !ok || !w.started.Before(held.Expires) {
		key.from = w.firstSource()
	}
	forgotten, _ := w.journal.Changed()
	err = w.locateAt(key, forgotten)
	if !errors.Is(err, ErrUnverified) && !errors.Is(err, ErrKeyWithdrawn) && !errors.Is(err, ErrRollback) {
		return err
	}
	w.addrs.Drop(key)
	w.Resolution = &Resolution{site: w.site, started: time.Now()}
	again := w.locateAt(addrKey{key.dnsName, direct}, w.started)
	if errors.Is(again, ErrUnreachable) {
		return err // which says more
	}
	return again
}

func (w *walk) locateAt(key addrKey, since time.Time) error {
	// This is read first, or another walk could raise it past an honest answer.
	newest, _ := w.newest.Get(key.dnsName)
	found, err := w.addrs.Get(w.ctx, key, since, w.fetchAddr(key))
	if err != nil {
		return w.step(StepAddr, err)
	}
	addr := found.Value
	if err := w.verifyAddr(addr, found.Asked); err != nil {
		return w.step(StepAddr, err)
	}
	if err := w.checkSeq(addr.Record, newest); err != nil {
		return w.step(StepAddr, err)
	}
	w.Addr, w.Expires, w.Steps = addr.Addr, found.Expires, []Step{StepAddr}
	if err := w.step(StepStatus, w.checkStanding(addr, found.Asked)); err != nil {
		return err
	}
	if addr.Seq > newest.seq || addr.KeyID != newest.keyID {
		w.noteSighting(addr.Addr, newest)
	}
	return nil
}

// noteSighting replaces the sighting that addr was judged by, or an older one.
func (r *Resolver) noteSighting(addr Addr, judgedBy sighting) {
	r.sighting.Lock()
	defer r.sighting.Unlock()
	if held, _ := r.newest.Get(addr.DNSName); held == judgedBy || held.seq <= addr.Seq {
		r.newest.Add(addr.DNSName, sighting{addr.Seq, strings.Clone(addr.KeyID)})
	}
}

func (w *walk) fetchAddr(key addrKey) memo.Fetch[*signedAddr] {
	c, zone := w.asking(key.from), w.site.zone
	return func(ctx context.Context) (none memo.Entry[*signedAddr], _ error) {
		zoneKeys, err := w.validatedKeys(ctx, c)
		if err != nil {
			return none, err
		}
		asked := time.Now()
		addr, ttl, err := c.lookupRecord(ctx, key.dnsName, zone, zoneKeys)
		expires := earliest(asked.Add(min(ttl, addr.TTL)), addr.Expires)
		return memo.Entry[*signedAddr]{Value: &signedAddr{Addr: addr}, Size: len(addr.String()), Expires: expires}, err
	}
}

func (w *walk) verifyAddr(addr *signedAddr, asked time.Time) error {
	key, err := w.listedKey(addr.KeyID, asked)
	if err == nil && (!addr.madeBy(key.Public) || !time.Now().Before(addr.Expires)) {
		err = addr.Verify([]agentaddr.Key{key}, time.Now())
	}
	switch {
	case err == nil:
		addr.remember(key.Public)
	case key.Public != nil, errors.Is(err, agentaddr.ErrUnknownKey):
		return unverifiedAddr(addr.DNSName, err)
	}
	return err
}

// checkSeq refuses a record older than one that was seen, or heard of, before
// the walk began.
func (w *walk) checkSeq(record agentaddr.Record, newest sighting) error {
	var least uint64
	// A stolen key could have signed any seq, so it counts only while its key does.
	if record.Seq < newest.seq {
		if _, err := w.publicKey(w.site.did, newest.keyID, time.Time{}); !errors.Is(err, ErrKeyWithdrawn) {
			least = newest.seq
		}
	}
	note := w.journal.Last(journal.Topic{Type: api.AgentEvent, Index: record.StatusIndex})
	if note.Heard.Before(w.started) && barred(note.Status) == nil {
		least = max(least, note.Seq)
	}
	if record.Seq < least {
		return fmt.Errorf("%w: the AgentAddr of %s has seq %d, and %d has been seen", ErrRollback, record.Name, record.Seq, least)
	}
	return nil
}

// checkStanding is the status step.
func (w *walk) checkStanding(addr *signedAddr, asked time.Time) error {
	if err := w.listenFirst(addr.Record); err != nil {
		return err
	}
	if _, err := w.publicKey(w.site.did, addr.KeyID, asked); err != nil {
		return err
	}
	w.signers = append(w.signers, signer{w.site.did, addr.KeyID, w.Expires})
	return w.checkAgent(addr.Record)
}

// listenFirst comes before an agent's status is fetched. What has been heard
// needs no request, and what is fetched before the stream is live would be
// fetched again.
func (w *walk) listenFirst(agent agentaddr.Record) error {
	if err := w.heardOfAgent(agent.StatusIndex, time.Now()); err != nil {
		return fmt.Errorf("%s is %w", agent.Name, err)
	}
	select {
	case <-w.tried:
		return nil
	case <-w.ctx.Done():
		return context.Cause(w.ctx)
	}
}
