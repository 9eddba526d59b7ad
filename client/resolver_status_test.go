package client_test

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/nandad/nandad/client"
	"github.com/nandad/nandad/conf"
	"github.com/nandad/nandad/facts/did"
	"github.com/nandad/nandad/wire/agentaddr"
	"github.com/nandad/nandad/wire/api"
)

func inBothModes(t *testing.T, test func(*world, client.Policy)) {
	for mode, policy := range bothModes {
		t.Run(mode, func(t *testing.T) { test(newWorld(t), policy) })
	}
}

func TestRevocationOutrunsTheDNSCache(t *testing.T) {
	inBothModes(t, func(w *world, policy client.Policy) {
		r := w.resolver(policy)
		res := w.resolves(r, shop)
		guarded := w.guard(r, res)
		w.asked("")
		w.act(api.Revoke)
		w.endsWith(guarded, client.ErrRevoked)
		w.refuses(r, shop, client.StepStatus, client.ErrRevoked)
		if err := r.Check(w.ctx, res); !errors.Is(err, client.ErrRevoked) {
			w.t.Errorf("got %v", err)
		}
		if asked := w.asked(""); !policy.NoWatch && len(asked) > 0 {
			w.t.Errorf("an event caused %q", asked)
		}
		w.refuses(w.resolver(policy), shop, client.StepStatus, client.ErrRevoked)
	})
}

func TestSuspensionAndRestoration(t *testing.T) {
	inBothModes(t, func(w *world, policy client.Policy) {
		early := w.resolver(policy)
		guarded := w.guard(early, w.resolves(early, shop))
		w.act(api.Suspend)
		w.endsWith(guarded, client.ErrSuspended)
		late := w.resolver(policy)
		w.refuses(late, shop, client.StepStatus, client.ErrSuspended)
		w.act(api.Restore)
		w.comesTo(early, nil)
		w.comesTo(late, nil)
	})
}

func TestFailClosed(t *testing.T) {
	for name, fault := range map[string]http.HandlerFunc{"blocked": block, "stalled": stall} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t)
			strict, lenient, open := polling, polling, polling
			strict.MaxStatusAge, lenient.MaxStatusAge = time.Second, time.Hour
			open.MaxStatusAge, open.FailOpen = time.Second, true
			strictly, leniently, openly := w.resolver(strict), w.resolver(lenient), w.resolver(open)
			w.resolves(leniently, shop)
			w.resolves(openly, shop)
			guarded := w.guard(strictly, w.resolves(strictly, shop))

			w.intercept("/v1/status/revocation", fault)
			w.endsWith(guarded, client.ErrStatusStale)
			if got := w.resolves(leniently, shop); got.StatusUnknown || time.Since(got.StatusAsOf) < 500*time.Millisecond {
				t.Errorf("got %+v", got)
			}
			var err error
			w.eventually(func() bool { return w.resolves(openly, shop).StatusUnknown }, &err)
		})
	}
}

func TestNoStatusAtAll(t *testing.T) {
	w := newWorld(t)
	w.intercept("/", block)
	policy := client.Policy{AddrOnly: true}
	closed := w.resolver(policy)
	w.refuses(closed, shop, client.StepStatus, client.ErrStatusStale)
	policy.FailOpen = true
	if got := w.resolves(w.resolver(policy), shop); !got.StatusUnknown || got.Endpoint != "" {
		t.Errorf("got %+v", got)
	}
	w.intercept("", nil)
	w.comesTo(closed, nil)
}

// A stream that is open but silent must not keep status fresh.
func TestSilentStreamFallsBackToPolling(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.intercept("/v1/watch", func(rw http.ResponseWriter, r *http.Request) {
		_, _ = rw.Write([]byte("data: {\"seq\": 1, \"type\": \"heartbeat\"}\n\n"))
		_ = http.NewResponseController(rw).Flush()
		stall(rw, r)
	})
	r := w.resolver(client.Policy{})
	guarded := w.guard(r, w.resolves(r, shop))
	w.act(api.Revoke)
	w.endsWith(guarded, client.ErrRevoked)
}

func TestStreamResumes(t *testing.T) {
	w := newWorld(t)
	r := w.resolver(watching)
	guarded := w.guard(r, w.resolves(r, shop))
	w.intercept("/v1/watch", block)
	w.cutStreams()
	w.act(api.Revoke)
	w.intercept("", nil)
	w.endsWith(guarded, client.ErrRevoked)
	if asked := w.asked("/v1/watch"); !strings.Contains(asked[len(asked)-1], "after=") {
		t.Errorf("asked for %q", asked)
	}
}

func TestStreamThatCannotResumeOutdatesStatus(t *testing.T) {
	w := newWorld(t)
	r := w.resolver(watching)
	guarded := w.guard(r, w.resolves(r, shop))
	w.intercept("/v1/watch", block)
	w.cutStreams()
	w.act(api.Revoke)
	w.intercept("/v1/watch", func(rw http.ResponseWriter, _ *http.Request) { rw.WriteHeader(http.StatusGone) })
	w.endsWith(guarded, client.ErrRevoked)
}

// The reply is made before the change, and arrives after its event.
func TestEventOvertakesAFetch(t *testing.T) {
	for path, test := range map[string]struct {
		change func(*world)
		want   []error
	}{
		"/v1/status/revocation/0": {func(w *world) { w.act(api.Revoke) }, []error{client.ErrRevoked}},
		// It may instead get a record under the new key.
		"/.well-known/did.json": {func(w *world) { w.withdrawRegistryKey() }, []error{client.ErrKeyWithdrawn, nil}},
	} {
		w := newWorld(t)
		oldKey, old, held, release := w.registryKey(), w.record(path), make(chan struct{}), make(chan struct{})
		w.intercept(path, func(rw http.ResponseWriter, r *http.Request) {
			w.intercept("", nil)
			close(held)
			<-release
			old(rw, r)
		})
		r := w.resolver(watching)
		go func() {
			<-held
			test.change(w)
			time.Sleep(100 * time.Millisecond) // for the event; the test is only weaker if it is late
			close(release)
		}()
		_, _ = r.Resolve(w.ctx, shop)
		var err error
		w.eventually(func() bool {
			var res *client.Resolution
			res, err = r.Resolve(w.ctx, shop)
			return (err != nil || res.Addr.KeyID != oldKey) && slices.ContainsFunc(test.want, func(want error) bool { return errors.Is(err, want) })
		}, &err)
	}
}

func TestReplayedListCannotUndoAnEvent(t *testing.T) {
	w := newWorld(t)
	w.intercept("/v1/status/suspension/0", w.record("/v1/status/suspension/0"))
	r := w.resolver(client.Policy{PollInterval: 10 * time.Millisecond})
	w.resolves(r, shop)
	var err error
	w.eventually(func() bool { return len(w.asked("/v1/watch")) > 0 }, &err)
	time.Sleep(100 * time.Millisecond)
	w.act(api.Suspend)
	w.comesTo(r, client.ErrSuspended)
	time.Sleep(50 * time.Millisecond)
	w.refuses(r, shop, client.StepStatus, client.ErrSuspended)
}

func TestOneListCannotPassAsAnother(t *testing.T) {
	w := newWorld(t)
	w.intercept("/v1/status/revocation/0", w.record("/v1/status/attestations/0"))
	w.refuses(w.resolver(polling), shop, client.StepStatus, client.ErrStatusStale)
}

func (w *world) registryKey() string  { return get(w.admin.Registry(w.ctx)).SigningKeys[0].ID }
func (w *world) withdrawRegistryKey() { get(w.admin.WithdrawKey(w.ctx, w.registryKey())) }

func TestWithdrawalOfTheRegistrysKey(t *testing.T) {
	inBothModes(t, func(w *world, policy client.Policy) {
		r := w.resolver(policy)
		res := w.resolves(r, shop)
		guarded := w.guard(r, res)
		w.asked("")
		w.withdrawRegistryKey()
		w.endsWith(guarded, client.ErrKeyWithdrawn)
		if err := r.Check(w.ctx, res); !errors.Is(err, client.ErrKeyWithdrawn) {
			w.t.Errorf("got %v", err)
		}
		if asked := w.asked(""); !policy.NoWatch && len(asked) > 0 {
			w.t.Errorf("an event caused %q", asked)
		}
		// The DNS cache still has the old record, and the old key.
		for _, r := range []*client.Resolver{r, w.resolver(policy)} {
			if got := w.resolves(r, shop); got.Addr.KeyID == res.Addr.KeyID {
				w.t.Error("the withdrawn key was accepted")
			}
		}
		w.intercept("/dns-query", block)
		if _, err := w.resolver(policy).Resolve(w.ctx, shop); err == nil {
			w.t.Error("the cache alone was believed")
		}
	})
}

// addAgentKey returns p as a signer for the id that the registry gave the shop.
func (w *world) addAgentKey(p party) party {
	get(w.admin.AddAgentKey(w.ctx, api.AgentKey{Name: shop, PublicKey: did.EncodeMultikey(p.public)}))
	p.Method = w.shop.AgentID + "#" + agentaddr.NewKey(p.public).ID
	return p
}

func TestWithdrawalOfAnAgentsKey(t *testing.T) {
	inBothModes(t, func(w *world, policy client.Policy) {
		stolen := w.addAgentKey(newParty(1))
		w.publish(shop, stolen.signFacts(w.shop.AgentID))
		r := w.resolver(policy)
		guarded := w.guard(r, w.resolves(r, shop))
		w.intercept("/v1/facts/", w.record("/v1/facts/"+shop))
		get(w.admin.WithdrawAgentKey(w.ctx, shop, agentaddr.NewKey(stolen.public).ID))
		w.endsWith(guarded, client.ErrKeyWithdrawn)
		w.refuses(r, shop, client.StepFacts, client.ErrKeyWithdrawn)

		w.intercept("", nil)
		w.publish(shop, w.addAgentKey(newParty(2)).signFacts(w.shop.AgentID))
		if got := w.resolves(r, shop); got.FactsIssuer != w.shop.AgentID {
			w.t.Errorf("got %+v", got)
		}
	})
}

func TestRotationFailsNoLookup(t *testing.T) {
	t.Parallel()
	w := newWorld(t, func(s *conf.Settings) { s.DNSSEC.KeyTTL = 1 })
	w.put(shop, api.Spec{FactsURL: w.shop.HostedURL, TTL: new(uint32(0))})
	w.publish(shop, w.addAgentKey(newParty(1)).signFacts(w.shop.AgentID))
	oldKey := w.registryKey()
	overHTTPS := w.config
	overHTTPS.DNS = ""

	ctx, stop := context.WithCancel(w.ctx)
	var lookups sync.WaitGroup
	defer lookups.Wait()
	defer stop()
	var guards []context.Context
	for _, r := range []*client.Resolver{w.resolver(polling), w.resolver(watching), w.resolverOf(overHTTPS, polling), w.resolverOf(overHTTPS, watching)} {
		guards = append(guards, w.guard(r, w.resolves(r, shop)))
		lookups.Go(func() {
			for ; ctx.Err() == nil; time.Sleep(20 * time.Millisecond) {
				if _, err := r.Resolve(w.ctx, shop); err != nil {
					t.Error(err)
				}
			}
		})
	}
	get(w.admin.Rollover(w.ctx, api.Rollover{Role: api.Signing}))
	w.publish(shop, w.addAgentKey(newParty(2)).signFacts(w.shop.AgentID))
	var err error
	w.eventually(func() bool {
		time.Sleep(100 * time.Millisecond)
		return get(w.admin.LookupAddr(w.ctx, shop)).KeyID != oldKey
	}, &err)
	w.publish(shop, []byte(shopCard))
	time.Sleep(300 * time.Millisecond)
	// The cache's _keys is from before the rotation.
	w.publish("@new", []byte(shopCard))
	w.resolves(w.resolver(polling), "@new")
	for _, guarded := range guards {
		if guarded.Err() != nil {
			t.Error(context.Cause(guarded))
		}
	}
}

func TestKeyMustAlsoBeInDNS(t *testing.T) {
	w := newWorld(t)
	forger, about := newParty(1), get(w.admin.Registry(w.ctx))
	genuine := get(agentaddr.ParseKey(about.Keys[0]))
	forger.Method = about.DID + "#forged"
	document := did.New(about.DID, []did.Key{{Fragment: genuine.ID, Public: genuine.Public}, {Fragment: "forged", Public: forger.public}})
	w.intercept("/.well-known/", serve(document.JSON(), nil))
	w.hostFacts("", serve(get(signAs(forger, w.shop.Agent)), nil))
	w.refuses(w.resolver(polling), shop, client.StepFacts, client.ErrUnverified)
}
