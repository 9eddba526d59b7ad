package client_test

import (
	"net/http"
	"slices"
	"testing"
	"time"

	"github.com/nandad/nandad/client"
	"github.com/nandad/nandad/facts/trust"
	"github.com/nandad/nandad/facts/vc"
	"github.com/nandad/nandad/wire/agentaddr"
	"github.com/nandad/nandad/wire/api"
)

var checkout = trust.Claims{Skills: []string{"checkout"}}

func (w *world) envelope() trust.Envelope {
	return trust.Envelope{Context: w.direct.Server + api.ContextPath, ValidFrom: time.Now(), ValidUntil: time.Now().Add(5 * time.Minute)}
}

// state publishes a statement and returns its digest.
func (w *world) state(by party, draft vc.Draft) string {
	return get(w.admin.PublishStatement(w.ctx, get(vc.Sign(draft, by.Signer)))).Digest
}

func (w *world) attest(by party, claims trust.Claims) string {
	return w.state(by, get(trust.AttestationDraft(w.envelope(), w.shop.AgentID, w.shop.Name, claims)))
}

func believing(policy client.Policy, threshold int, issuers ...party) client.Policy {
	policy.Trust.Threshold = threshold
	for _, issuer := range issuers {
		policy.Trust.Issuers = append(policy.Trust.Issuers, issuer.id)
	}
	return policy
}

func TestThresholdAndCompliance(t *testing.T) {
	w := newWorld(t)
	a, b, unlisted := newParty(1), newParty(2), newParty(3)
	policy := believing(watching, 2, a, b)
	r := w.resolver(policy)
	w.attest(a, trust.Claims{Skills: []string{"checkout"}, Compliance: []string{"SOC2"}})
	w.attest(unlisted, checkout)
	w.refuses(r, shop, client.StepTrust, client.ErrUntrusted)

	w.attest(b, checkout)
	if got := w.comesTo(r, nil).Trust; len(got.Voters) != 2 || got.CapVS != 1 || got.CS != 0 || len(got.Ignored) != 1 {
		t.Errorf("got %+v", got)
	}
	policy.Trust.Compliance = []string{"SOC2"}
	w.refuses(w.resolver(policy), shop, client.StepTrust, client.ErrUntrusted)
	policy.ScoreOnly = true
	if got := w.resolves(w.resolver(policy), shop).Trust; got.Satisfied || !slices.Equal(got.MissingCompliance, []string{"SOC2"}) {
		t.Errorf("got %+v", got)
	}
}

func TestANewBuildLosesTheAttestationsOfTheOld(t *testing.T) {
	w := newWorld(t)
	auditor := newParty(1)
	r := w.resolver(believing(watching, 1, auditor))
	w.publish(shop, []byte(`{"sbomHash": "sha256:aa", "endpoint": "https://shop.acme.example"}`))
	w.attest(auditor, trust.Claims{Compliance: []string{"SOC2"}, SBOMHash: "sha256:aa"})
	guarded := w.guard(r, w.comesTo(r, nil))
	w.publish(shop, []byte(`{"sbomHash": "sha256:bb", "endpoint": "https://shop.acme.example"}`))
	w.endsWith(guarded, client.ErrUntrusted)
}

// Each chain leads from the listed issuer to the auditor's attestation. To
// revoke any link breaks it, even if the old listings are replayed.
func TestRevokedLinkBreaksTrust(t *testing.T) {
	listed, auditor := newParty(1), newParty(2)
	endorse := func(w *world, digest string) string {
		return w.state(listed, get(trust.EndorsementDraft(w.envelope(), w.shop.AgentID, w.shop.Name, digest)))
	}
	for name, chain := range map[string]func(*world) (revocable string, by party){
		"attestation": func(w *world) (string, party) { return w.attest(listed, checkout), listed },
		"endorsement": func(w *world) (string, party) { return endorse(w, w.attest(auditor, checkout)), listed },
		"what is endorsed": func(w *world) (string, party) {
			digest := w.attest(auditor, checkout)
			endorse(w, digest)
			return digest, auditor
		},
		"cross-signature": func(w *world) (string, party) {
			w.attest(auditor, checkout)
			return w.state(listed, get(trust.ZoneSignatureDraft(w.envelope(), auditor.id))), listed
		},
	} {
		t.Run(name, func(t *testing.T) {
			inBothModes(t, func(w *world, policy client.Policy) {
				digest, by := chain(w)
				r := w.resolver(believing(policy, 1, listed))
				guarded := w.guard(r, w.resolves(r, shop))
				w.intercept("/v1/attestations/", w.record("/v1/attestations/"+shop))
				get(w.admin.SendRevocation(w.ctx, get(vc.Sign(get(trust.RevocationDraft(w.envelope(), digest)), by.Signer))))
				w.endsWith(guarded, client.ErrUntrusted)
				w.refuses(r, shop, client.StepTrust, client.ErrUntrusted)
			})
		})
	}
}

// The registry goes on listing a statement whose issuer has withdrawn its key.
func TestStatementNeedsItsIssuersKey(t *testing.T) {
	w := newWorld(t)
	subject := w.publish("@subject", []byte(shopCard))
	auditor := w.addAgentKey(newParty(1))
	auditor.id = w.shop.AgentID
	w.state(auditor, get(trust.AttestationDraft(w.envelope(), subject.AgentID, subject.Name, checkout)))
	r := w.resolver(believing(client.Policy{PollInterval: 20 * time.Millisecond}, 1, auditor))
	guarded := w.guard(r, w.resolves(r, "@subject"))
	get(w.admin.WithdrawAgentKey(w.ctx, shop, agentaddr.NewKey(auditor.public).ID))
	w.endsWith(guarded, client.ErrUntrusted)

	// Nor is anything fetched for an issuer that has no vote.
	w.intercept("/agents/", func(http.ResponseWriter, *http.Request) { t.Error("an unlisted issuer caused a fetch") })
	w.refuses(w.resolver(believing(polling, 1, newParty(2))), "@subject", client.StepTrust, client.ErrUntrusted)
}
