package zone

import (
	"bytes"
	"slices"

	"github.com/nandad/nandad/zone/internal/store"
)

// storedCA keeps the certificates, so that a start gives the zone the same
// records, and so the same serial, before PublishCA is called.
const storedCA store.Meta[[]byte] = "ca"

// PublishCA puts the certificates that vouch for the registry's URL, in DER, in
// the zone, so that a trust anchor is all that a client needs.
func (r *Registry) PublishCA(certificates ...[]byte) error {
	joined := slices.Concat(certificates...)
	r.keys.mu.Lock()
	if bytes.Equal(r.keys.ca, joined) { // Open has published and logged it
		r.keys.mu.Unlock()
		return nil
	}
	err := storedCA.Put(r.store, joined)
	if err == nil {
		r.keys.ca = joined
		err = r.publishKeys()
	}
	r.keys.mu.Unlock()
	if err != nil {
		return err
	}
	return r.noteApex("")
}
