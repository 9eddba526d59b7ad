//go:build interop

package oracle_test

import (
	"bytes"
	"crypto/ed25519"
	"encoding/json"
	"errors"
	"net/http"
	"net/http/httptest"
	"slices"
	"testing"
	"time"

	"github.com/nandad/nandad/cmd/nandad/interop/internal/oracle"
	"github.com/nandad/nandad/facts/did"
	"github.com/nandad/nandad/facts/trust"
	"github.com/nandad/nandad/facts/vc"
)

const (
	registry   = "did:web:registry.example"
	agent      = registry + ":agents:acme:shop"
	agentName  = "urn:agent:acme:shop"
	contextURL = "https://registry.example/terms"
	terms      = `{"@context":{"@vocab":"https://registry.example/ns#","claims":{"@type":"@json"},"attestation":{"@type":"@json"}}}`
	// awkward is where canonical forms tend to differ: order, escapes and numbers.
	awkward = `{"id":"` + agent + `","claims":{"\ud83d\ude00":[1e21,1E-7,4.50,-0,9007199254740992],"\ufb33":"<é>&\u2028\u000f","10":null,"9":{}}}`
)

func must[Value any](value Value, err error) Value {
	if err != nil {
		panic(err)
	}
	return value
}

func TestInteropCredentials(t *testing.T) {
	o := oracle.Install(t)
	t.Run("they verify ours", func(t *testing.T) { theyVerifyOurs(t, o) })
	t.Run("we verify theirs", func(t *testing.T) { weVerifyTheirs(t, o) })
}

func theyVerifyOurs(t *testing.T, o *oracle.Oracle) {
	key := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	public := key.Public().(ed25519.PublicKey)
	signer := vc.Signer{Method: registry + "#k", Key: key}
	auditor := vc.Signer{Method: did.FromKey(public) + "#" + did.EncodeMultikey(public), Key: key}
	envelope := trust.Envelope{Context: contextURL, ValidFrom: time.Now(), ValidUntil: time.Now().Add(5 * time.Minute)}
	status := []vc.StatusEntry{
		{Purpose: vc.Revocation, Index: 9, List: "https://registry.example/status/r"},
		{Purpose: vc.Suspension, Index: 9, List: "https://registry.example/status/s"},
	}
	judge := func(credential []byte, set vc.Purpose) oracle.Verdict {
		documents := map[string]json.RawMessage{
			contextURL:          []byte(terms),
			registry:            did.New(registry, []did.Key{{Fragment: "k", Public: public, Expires: envelope.ValidUntil}}).JSON(),
			did.FromKey(public): must(did.Resolve(t.Context(), nil, did.FromKey(public))).JSON(),
		}
		for _, entry := range status {
			bits := []byte{0xff, 0xbf} // every neighbour of index 9
			if entry.Purpose == set {
				bits = []byte{0, 0x40}
			}
			documents[entry.List] = must(vc.Sign(vc.StatusListDraft(entry.List, entry.Purpose, bits, time.Second), signer))
		}
		return o.Judge(t, oracle.Bundle{Credential: credential, Documents: documents})
	}

	claims := trust.Claims{Skills: []string{"sell"}, Observed: &trust.Behaviour{Availability: new(0.99)}}
	attestation := must(trust.Parse(must(vc.Parse(must(vc.Sign(must(trust.AttestationDraft(envelope, agent, agentName, claims)), auditor))))))
	listing := must(vc.Sign(must(trust.ListingDraft(envelope, agent, attestation, status)), signer))
	for name, credential := range map[string][]byte{
		"awkward JSON":    must(vc.Sign(vc.Draft{Context: []string{contextURL}, Subject: []byte(awkward)}, signer)),
		"status list":     must(vc.Sign(vc.StatusListDraft(status[0].List, vc.Revocation, nil, time.Second), signer)),
		"listing":         listing,
		"attestation":     must(trust.ParseListing(must(vc.Parse(listing)))).Bytes(),
		"endorsement":     must(vc.Sign(must(trust.EndorsementDraft(envelope, agent, agentName, attestation.Digest())), auditor)),
		"cross-signature": must(vc.Sign(must(trust.ZoneSignatureDraft(envelope, registry)), auditor)),
		"revocation":      must(vc.Sign(must(trust.RevocationDraft(envelope, attestation.Digest())), auditor)),
	} {
		if verdict := judge(credential, ""); !verdict.OK {
			t.Errorf("%s: %+v", name, verdict)
		}
	}
	for _, entry := range status {
		if verdict := judge(listing, entry.Purpose); verdict.OK || !slices.Equal(verdict.StatusSet, []string{string(entry.Purpose)}) {
			t.Errorf("after %s: %+v", entry.Purpose, verdict)
		}
	}
	if verdict := judge(bytes.Replace(listing, []byte("sell"), []byte("rule"), 1), ""); verdict.Verified {
		t.Errorf("after an edit: %+v", verdict)
	}
}

func weVerifyTheirs(t *testing.T, o *oracle.Oracle) {
	mux := http.NewServeMux()
	server := httptest.NewTLSServer(mux)
	defer server.Close()
	for path, want := range map[string]error{"/clear": nil, "/set": vc.ErrRevoked} {
		issued := o.Issue(t, []byte(`{"@context":["https://www.w3.org/ns/credentials/v2","`+contextURL+`"],
			"type":["VerifiableCredential"],"credentialSubject":`+awkward+`,"credentialStatus":{"type":"BitstringStatusListEntry",
			"statusPurpose":"revocation","statusListIndex":"94567","statusListCredential":"`+server.URL+path+`"}}`), want != nil)
		mux.HandleFunc(path, func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(issued.Documents[server.URL+path]) })

		c := must(vc.Parse(issued.Credential))
		issuer := must(did.Resolve(t.Context(), nil, c.Issuer))
		if err := c.Verify(issuer, time.Now()); err != nil {
			t.Errorf("%s: %v", issued.Credential, err)
		}
		if err := vc.CheckStatus(t.Context(), server.Client(), c, issuer, time.Now()); !errors.Is(err, want) {
			t.Errorf("%s: got %v, want %v", path, err, want)
		}
	}
}
