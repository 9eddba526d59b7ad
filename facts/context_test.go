package facts_test

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/nandad/nandad/facts"
)

func TestContext(t *testing.T) {
	var context struct {
		Terms map[string]json.RawMessage `json:"@context"`
	}
	if err := json.Unmarshal(facts.Context(), &context); err != nil {
		t.Fatal(err)
	}
	const vocabulary = "urn:nandad:agentfacts:v1#"
	wantJSON(t, context.Terms["@vocab"], `"`+vocabulary+`"`)
	for term := range strings.FieldsSeq(`AgentFactsCredential AgentAttestation AttestationEndorsement TrustZoneSignature
		AttestationRevocation AttestationListing agent_name endorses revokes label version ttl`) {
		wantJSON(t, context.Terms[term], `"`+vocabulary+term+`"`)
	}
	for term := range strings.FieldsSeq("claims attestation provider endpoints capabilities skills tools security extensions") {
		wantJSON(t, context.Terms[term], `{"@id":"`+vocabulary+term+`","@type":"@json"}`)
	}
	for term := range strings.FieldsSeq("id type name description proof") {
		if context.Terms[term] != nil {
			t.Errorf("the context redefines %q, which VC 2.0 protects", term)
		}
	}
}
