package zone

import (
	"path/filepath"
	"slices"

	"github.com/nandad/nandad/zone/internal/keyfile"
	"github.com/nandad/nandad/zone/internal/store"
)

// storedSecrets lists the files that Secret has made.
const storedSecrets store.Meta[[]string] = "secrets"

// Secret returns a file of the data folder that only its owner may read. The
// first time, it is filled by create unless it is there already; from then on
// its absence is an error.
func (r *Registry) Secret(name string, create func() ([]byte, error)) ([]byte, error) {
	r.secrets.Lock()
	defer r.secrets.Unlock()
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
