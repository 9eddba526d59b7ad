package api

import "time"

// A Namespace is a name and all below it, or an internet domain, that has an
// owner.
type Namespace struct {
	// Name is a URN, or the domain.
	Name string `json:"namespace"`
	// Owner is an account's id, or "claim:" and a digest of a claim's secret.
	// It is empty for a domain that was proved with no credential.
	Owner string    `json:"owner,omitempty"`
	Since time.Time `json:"since"`
	// ProofEnds is when a domain must be proved again to get new agents and
	// certificates.
	ProofEnds time.Time `json:"proof_ends,omitzero"`
}

// Namespaces is the reply to GET /v1/namespaces.
type Namespaces struct {
	Namespaces []Namespace `json:"namespaces"`
}

// A Grant is the body of PUT /v1/namespaces/{namespace}.
type Grant struct {
	// Owner is an account's e-mail address or id. Only the operator gives it.
	Owner string `json:"owner,omitempty"`
}

// A Permission is a kind of change that an API key may make.
type Permission string

// The permissions.
const (
	MayWrite     Permission = "write"     // register, update and renew; facts, keys and statements
	MayLifecycle Permission = "lifecycle" // activate, suspend, restore, deprecate and revoke
	MayCertify   Permission = "certify"   // issue and revoke certificates
)

// An AccessKey writes for its owner within one namespace. It is the body of POST
// /v1/api-keys, whose reply adds the id and the secret.
type AccessKey struct {
	ID string `json:"id,omitempty"`
	// Label is the owner's note of what the key is for.
	Label     string `json:"label,omitempty"`
	Namespace string `json:"namespace"`
	// Permissions is MayWrite alone when empty.
	Permissions []Permission `json:"permissions,omitempty"`
	Created     time.Time    `json:"created,omitzero"`
	// Expires is zero for never.
	Expires time.Time `json:"expires,omitzero"`
	// Secret is the bearer token. It is given once, and not stored.
	Secret string `json:"secret,omitempty"`
}

// AccessKeys is the reply to GET /v1/api-keys.
type AccessKeys struct {
	Keys []AccessKey `json:"keys"`
}

// A Challenge asks for a TXT record that proves control of a domain. It is the
// reply to POST /api/v1/dns/challenge.
type Challenge struct {
	// ID is known only to whoever asked.
	ID        string    `json:"id"`
	Domain    string    `json:"domain"`
	TXTHost   string    `json:"txt_host"`
	TXTRecord string    `json:"txt_record"`
	ExpiresAt time.Time `json:"expires_at"`
	Verified  bool      `json:"verified"`
	// Secret is given once, to an asker who has no credential. Presented as the
	// bearer token of the verification, it becomes the owner's.
	Secret string `json:"secret,omitempty"`
}

// A Proof is the reply to POST /api/v1/dns/challenge/{id}/verify.
type Proof struct {
	ID       string `json:"id"`
	Domain   string `json:"domain"`
	Verified bool   `json:"verified"`
	Message  string `json:"message"`
	// TookOver is set when the domain had another owner.
	TookOver bool `json:"took_over,omitempty"`
}
