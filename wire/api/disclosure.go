package api

import "time"

// A Disclosure is the reply to POST /v1/disclosures/{name}.
type Disclosure struct {
	// SDJWT has every withheld claim. It is for the agent alone, which presents
	// a part of it.
	SDJWT   string    `json:"sd_jwt"`
	Expires time.Time `json:"expires"`
	// HolderKey is the DID URL of the key that must bind presentations. It is
	// empty if the registry knows no key of the agent's.
	HolderKey string `json:"holder_key,omitempty"`
}
