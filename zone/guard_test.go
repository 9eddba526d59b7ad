package zone

import (
	"errors"
	"net/http"
	"testing"

	"github.com/nandad/nandad/wire/api"
)

func ranked(rank api.Rank) Guard {
	return func(Tx, Step) (Actor, error) { return Actor{"someone", rank}, nil }
}

func TestTheGuardIsAskedAtEveryStep(t *testing.T) {
	h := newHarness(t)
	h.write(put("@shop"))
	refusal := errors.New("no")
	ctx := WithGuard(t.Context(), func(Tx, Step) (Actor, error) { return Actor{}, refusal })
	inTx := func(step func(Tx) error) error { return h.Transact(ctx, step) }
	_, _, write := h.Write(ctx, put("@shop")) // which would change nothing
	_, batch := h.Batch(ctx, api.Batch{Writes: []api.Write{put("@new")}, DryRun: true})
	for i, err := range []error{
		write, batch,
		inTx(func(tx Tx) error { _, err := tx.Agent("@shop"); return err }),
		inTx(func(tx Tx) error { _, _, err := tx.Write(put("@new")); return err }),
		inTx(func(tx Tx) error { return tx.Put(api.FactsEvent, "@shop") }),
		inTx(func(tx Tx) error { return tx.Put(api.AttestationEvent, "") }),
		inTx(func(tx Tx) error { return tx.PutWithdrawal("kid", "@shop") }),
		inTx(func(tx Tx) error { return tx.Record(api.LedgerCertify, "@shop", "") }),
	} {
		if !errors.Is(err, refusal) {
			t.Errorf("step %d: %v", i, err)
		}
	}
}

func TestAHoldIsUndoneOnlyFromItsRankOrAbove(t *testing.T) {
	h := newHarness(t)
	ranks := []api.Rank{api.ByAgent, api.ByOwner, api.ByOperator}
	try := func(rank api.Rank, w api.Write) (api.Agent, int) {
		agent, _, err := h.Write(WithGuard(t.Context(), ranked(rank)), w)
		if refusal, ok := errors.AsType[*api.Error](err); ok {
			return agent, refusal.Code
		}
		h.must(err)
		return agent, 0
	}
	for i, holder := range ranks {
		for j, other := range ranks {
			name, want := "@"+string(holder+":"+other), 0
			if j < i {
				want = http.StatusForbidden
			}
			h.write(put(name))
			try(api.ByAgent, api.Write{Name: name, Action: api.Suspend}) // which must shield it from nobody
			try(holder, api.Write{Name: name, Action: api.Suspend, Spec: api.Spec{Reason: "why"}})
			h.restart()
			if _, code := try(other, api.Write{Name: name, Action: api.Restore}); code != want {
				t.Errorf("%s restoring what %s suspended: %d", other, holder, code)
			}
			if want == 0 {
				continue
			}
			// Nor is revoking it a way round.
			revoked, _ := try(other, api.Write{Name: name, Action: api.Revoke, Spec: api.Spec{Reason: "mine"}})
			if _, code := try(other, api.Write{Name: name, Action: api.Purge}); code != want || revoked.HeldBy != holder || h.agent(name).Reason != "why" {
				t.Errorf("%s purging what %s suspended: %d, %+v", other, holder, code, revoked)
			}
			if (revoked.Reason == "") != (holder == api.ByOperator) {
				t.Errorf("%s sees reason %q of %s", other, revoked.Reason, holder)
			}
		}
	}
}

func TestURIs(t *testing.T) {
	h := newHarness(t)
	for uri, want := range map[string]int{
		"agent://acme.com/finance/agent_2": 400, "agent://other.com/finance/agent_1": 400, "urn:agent:acme.com:agent_1": 400,
		"agent://acme.com/a|b/agent_1": 400, "agent://acme.com/../agent_1": 400, "agent://acme.com/agent_1": 400, "agent://acme.com/finance/tax/agent_1": 0,
	} {
		w := put("@acme.com:agent_1")
		if w.URI = uri; h.code(w) != want {
			t.Errorf("%s: want %d", uri, want)
		}
	}
	w := put("@acme.com:agent_1")
	w.Endpoint = "https://acme.com"
	h.write(w)
	h.restart()
	if w.URI = "agent://acme.com/legal/agent_1"; h.code(w) != http.StatusConflict || h.agent(w.Name).URI != "agent://acme.com/finance/tax/agent_1" {
		t.Errorf("its URI is now %q", h.agent(w.Name).URI)
	}
}

func TestOccupiedSeesAgentsThatAreNotInDNS(t *testing.T) {
	h := newHarness(t)
	pending := func(name string) api.Write {
		w := put(name)
		w.Status = api.Pending
		return w
	}
	h.write(pending("@folded:a:b"))
	h.write(put("@purged:a"))
	h.restart()
	h.write(pending("@logged:a"))
	h.write(put("@live:a"))
	h.write(pending("@itself"))
	h.write(api.Write{Name: "@purged:a", Action: api.Revoke})
	h.write(api.Write{Name: "@purged:a", Action: api.Purge})
	h.must(h.Transact(t.Context(), func(tx Tx) error {
		_, _, err := tx.Write(pending("@staged:a"))
		for name, want := range map[string]bool{"@folded": true, "@logged": true, "@live": true, "@itself": true, "@staged": true, "@purged": false, "@fold": false, "@zzz": false} {
			if got, err := tx.Occupied(name); got != want || err != nil {
				t.Errorf("%s: %v, %v", name, got, err)
			}
		}
		return err
	}))
}
