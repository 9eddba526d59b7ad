package zone

import (
	"crypto/rand"
	"path/filepath"
	"slices"

	"github.com/cloudflare/circl/sign/ed25519"

	"github.com/nandad/nandad/zone/internal/keyfile"
	"github.com/nandad/nandad/zone/internal/record"
	"github.com/nandad/nandad/zone/internal/store"
)

const (
	keysFolder     = "keys"
	signingKeyFile = "registry.key"
)

const (
	storedIssuers store.Meta[[]record.Issuer] = "issuers"
	// storedSecrets lists the files that Secret has made.
	storedSecrets store.Meta[[]string] = "secrets"
)

func (r *Registry) keysDir() string { return filepath.Join(r.settings.Data, keysFolder) }

// loadIssuers reads the key that signs AgentAddr records, or makes the first,
// and starts a new issuer if the registry's URL has changed.
func (r *Registry) loadIssuers() (err error) {
	if r.issuers, err = storedIssuers.Get(r.store); err != nil {
		return err
	}
	path := filepath.Join(r.keysDir(), signingKeyFile)
	var last record.Issuer
	if len(r.issuers) > 0 {
		last = r.issuers[len(r.issuers)-1]
	} else if !exists(path) {
		_, key, err := ed25519.GenerateKey(rand.Reader)
		if err != nil {
			return err
		}
		if err := keyfile.WriteKey(path, key); err != nil {
			return err
		}
	}
	if r.signingKey, err = keyfile.ReadKey(path, last.Key.Public); err != nil {
		return err
	}
	if last.URL == r.settings.HTTPS.PublicURL {
		return nil
	}
	r.issuers = append(r.issuers, record.NewIssuer(r.settings.HTTPS.PublicURL, keyfile.Public(r.signingKey)))
	return storedIssuers.Put(r.store, r.issuers)
}

// Secret returns a file of the data folder that only its owner may read. The
// first time, it is filled by create unless it is there already; from then on
// its absence is an error. Calls must not overlap.
func (r *Registry) Secret(name string, create func() ([]byte, error)) ([]byte, error) {
	made, err := storedSecrets.Get(r.store)
	if err != nil {
		return nil, err
	}
	path := filepath.Join(r.settings.Data, name)
	if slices.Contains(made, name) {
		return keyfile.ReadSecret(path)
	}
	if !exists(path) {
		content, err := create()
		if err != nil {
			return nil, err
		}
		if err := keyfile.Write(path, content, keyfile.Secret); err != nil {
			return nil, err
		}
	}
	if err := storedSecrets.Put(r.store, append(made, name)); err != nil {
		return nil, err
	}
	return keyfile.ReadSecret(path)
}
