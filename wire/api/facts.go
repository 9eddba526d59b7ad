package api

import "encoding/json"

const (
	// ContextPath is where a registry serves the JSON-LD context.
	ContextPath = "/contexts/agentfacts-v1.json"
	// MirrorPath is where, under an agent's name, a registry serves its copy of the
	// agent's facts. An agent asks for one by making that its private facts URL.
	MirrorPath = "/v1/mirror/"
	// FactsCredential is the type of a credential that holds an agent's facts.
	FactsCredential = "AgentFactsCredential"
)

// A Published is the reply to PUT /v1/facts/{name}.
type Published struct {
	Agent
	Outcome Outcome `json:"outcome"`
	// HostedURL is where the registry serves the facts.
	HostedURL string `json:"hosted_url"`
	// Issuer is the DID that signs them.
	Issuer string `json:"issuer"`
	// Withheld is how many claims are selectively disclosable, and not in them.
	Withheld int      `json:"withheld,omitempty"`
	Warnings []string `json:"warnings,omitempty"`
}

// A FactsBatch is the body of POST /v1/facts, whose reply is a BatchReply.
// All of it is published, or none.
type FactsBatch struct {
	Writes []FactsWrite `json:"writes"`
}

// A FactsWrite is one agent's facts, card or credential.
type FactsWrite struct {
	Name  string          `json:"agent_name"`
	Facts json.RawMessage `json:"facts"`
	// View, if set, is the one that the agent must exist in alone. A new agent is
	// registered there.
	View string `json:"view,omitempty"`
}

// An AgentKey is the body of POST /v1/keys, whose reply is an AgentKeys.
type AgentKey struct {
	Name string `json:"agent_name"`
	// PublicKey is an Ed25519 key as a Multikey: z6Mk...
	PublicKey string `json:"public_key"`
	// Overlap is for how many seconds the agent's earlier keys stay valid.
	// Zero means 30 days.
	Overlap uint32 `json:"overlap,omitempty"`
}

// AgentKeys lists the keys in an agent's DID document, oldest first.
type AgentKeys struct {
	AgentID string       `json:"agent_id"`
	Keys    []SigningKey `json:"keys"`
}

// A Statement is the reply to storing or revoking a third party's credential.
type Statement struct {
	Digest  string `json:"digest"`
	Issuer  string `json:"issuer"`
	Revoked bool   `json:"revoked"`
}

// Attestations is the reply to GET /v1/attestations/{name}.
type Attestations struct {
	// Listings are credentials of the registry's, each of which wraps one of a
	// third party's and gives it a status.
	Listings []json.RawMessage `json:"listings"`
}
