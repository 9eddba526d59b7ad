package api

import "time"

// A CertificateOrder is the body of POST /v1/certificates.
type CertificateOrder struct {
	Name string `json:"agent_name"`
	// CSR is a PKCS #10 request in PEM, of which only the key counts. With
	// none, the registry makes a key.
	CSR string `json:"csr,omitempty"`
}

// A Certificate is an agent's X.509 certificate, as it is issued.
type Certificate struct {
	// Serial is in lower-case hex.
	Serial    string    `json:"serial"`
	PEM       string    `json:"pem"`
	ExpiresAt time.Time `json:"expires_at"`
	// PrivateKeyPEM is given once, if the registry made the key. It is not stored.
	PrivateKeyPEM string `json:"private_key_pem,omitempty"`
	// CAPEM vouches for the registry and for its agents.
	CAPEM string `json:"ca_pem,omitempty"`
}

// The scopes of a task token. One that asks for none gets the first three.
const (
	ScopeResolve  = "agent:resolve"
	ScopeCall     = "agent:call"
	ScopeRegister = "agent:register"
	// ScopeManage lets the token change its own agent in the registry. No
	// callee accepts such a token, and it must not be shown to one.
	ScopeManage = "agent:manage"
)

// TaskTokenType is the typ in a task token's header (RFC 9068 §2.1). No other
// token that the registry signs has it.
const TaskTokenType = "at+jwt"

// TaskClaims are a task token's claims besides iss, sub, aud, iat, exp and jti.
type TaskClaims struct {
	// AgentURI is also the sub: the agent's agent:// URI, or else its URN.
	AgentURI string `json:"agent_uri"`
	// Name is its URN.
	Name        string   `json:"agent_name"`
	StatusIndex uint64   `json:"st"`
	Scopes      []string `json:"scopes"`
	// CertSerial is the certificate that the token was given for.
	CertSerial string `json:"cert_serial"`
}

// A Token is the reply to POST /api/v1/token (RFC 6749 §5.1).
type Token struct {
	AccessToken string `json:"access_token"`
	TokenType   string `json:"token_type"`
	// ExpiresIn is in seconds.
	ExpiresIn int `json:"expires_in"`
	// Scope has the scopes, with spaces between them.
	Scope string `json:"scope"`
}
