package zone

import (
	"bytes"
	"context"
	"crypto"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"github.com/nandad/nandad/wire/api"
	"github.com/nandad/nandad/zone/internal/authority"
	"github.com/nandad/nandad/zone/internal/dnssec"
	"github.com/nandad/nandad/zone/internal/keyfile"
	"github.com/nandad/nandad/zone/internal/record"
	"github.com/nandad/nandad/zone/internal/store"
)

const (
	keysFolder = "keys"
	anchorFile = "trust-anchor"
)

const (
	storedRing    store.Meta[dnssec.Ring]     = "keys"
	storedIssuers store.Meta[[]record.Issuer] = "issuers"
	// storedLongestTTL is the longest TTL that any record has ever had, and so
	// how long a cache may hold a signature.
	storedLongestTTL store.Meta[uint32] = "longest-ttl"
	// storedApex is a digest of the zone's own records at the latest serial.
	storedApex store.Meta[string] = "apex"
)

// keyState is what is stored of the registry's keys. Its mutex must not be
// held while waiting for the committer, which takes it too.
type keyState struct {
	mu         sync.Mutex
	ring       dnssec.Ring // of every role, even if DNSSEC is off
	issuers    []record.Issuer
	longestTTL uint32
	ca         []byte
	// unannounced has the changes to ring that are stored, but may not be in
	// the zone or the log: for each, the id of the key that it withdrew, if any.
	unannounced []string
}

func (r *Registry) keysDir() string { return filepath.Join(r.settings.Data, keysFolder) }

// loadKeys reads the keys, and makes the first of each role.
func (r *Registry) loadKeys() (keys authority.Keys, err error) {
	k := &r.keys
	if k.issuers, err = storedIssuers.Get(r.store); err != nil {
		return keys, err
	}
	if k.ring, err = storedRing.Get(r.store); err != nil {
		return keys, err
	}
	if k.longestTTL, err = storedLongestTTL.Get(r.store); err != nil {
		return keys, err
	}
	if k.ca, err = storedCA.Get(r.store); err != nil {
		return keys, err
	}
	for i := range k.ring {
		if err := k.ring[i].Load(r.keysDir()); err != nil {
			return keys, err
		}
	}
	for _, role := range []api.KeyRole{api.Signing, api.KSK, api.ZSK} {
		if len(k.ring.Of(role)) > 0 || role != api.Signing && !r.settings.DNSSEC.Enabled {
			continue
		}
		if k.ring, err = k.ring.With(role, r.now().Unix(), r.keysDir()); err != nil {
			return keys, err
		}
		if err := storedRing.Put(r.store, k.ring); err != nil {
			return keys, err
		}
	}
	if err := r.noteTTL(max(r.settings.DNSSEC.KeyTTL, r.settings.DNS.NegativeTTL)); err != nil {
		return keys, err
	}
	return r.currentKeys()
}

// noteTTL must be called before a record with this TTL is served.
func (r *Registry) noteTTL(ttl uint32) error {
	k := &r.keys
	k.mu.Lock()
	defer k.mu.Unlock()
	if ttl <= k.longestTTL {
		return nil
	}
	if err := storedLongestTTL.Put(r.store, ttl); err != nil {
		return err
	}
	k.longestTTL = ttl
	return nil
}

// currentKeys starts a new issuer if the URL or the signing key has changed.
// Once Open returns, it and the two functions after it need keys.mu.
func (r *Registry) currentKeys() (authority.Keys, error) {
	k, now := &r.keys, r.now().Unix()
	ring := k.ring.Published(now)
	keys := authority.Keys{SigningRing: ring.Of(api.Signing), Signing: ring.Current(api.Signing, now), CA: k.ca}
	if r.settings.DNSSEC.Enabled {
		keys.Ring = slices.DeleteFunc(slices.Clone(ring), func(key dnssec.Key) bool { return key.Role == api.Signing })
		keys.ZSK, keys.KSK = ring.Current(api.ZSK, now), ring.Current(api.KSK, now)
	}
	issuer := record.NewIssuer(r.settings.HTTPS.PublicURL, keys.Signing.Public)
	if n := len(k.issuers); n == 0 || k.issuers[n-1].URL != issuer.URL || !bytes.Equal(k.issuers[n-1].Key.Public, issuer.Key.Public) {
		issuers := append(slices.Clone(k.issuers), issuer)
		if err := storedIssuers.Put(r.store, issuers); err != nil {
			return keys, err
		}
		if n > 0 && k.issuers[n-1].URL != issuer.URL {
			r.log.Warn("the registry's URL has changed, and with it the ids that it gave: facts and attestations signed about the old ids no longer count",
				"was", k.issuers[n-1].URL, "now", issuer.URL, "advice", "set https.public_url")
		}
		k.issuers = issuers
	}
	for _, issuer := range k.issuers {
		issuer.Withdrawn = !slices.ContainsFunc(keys.SigningRing, func(key dnssec.Key) bool { return bytes.Equal(key.Public, issuer.Key.Public) })
		keys.Issuers = append(keys.Issuers, issuer)
	}
	return keys, nil
}

func (r *Registry) publishKeys() error {
	keys, err := r.currentKeys()
	if err != nil {
		return err
	}
	if err := r.zone.Publish(keys, r.now().Unix()); err != nil {
		return err
	}
	path := filepath.Join(r.settings.Data, anchorFile)
	if len(keys.Ring) > 0 {
		return keyfile.Write(path, []byte(strings.Join(r.anchors(keys.Ring), "\n")+"\n"), 0o644)
	}
	if err := os.Remove(path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// useRing publishes a ring that is stored, and deletes the keys that it lacks.
func (r *Registry) useRing(ring dnssec.Ring) error {
	before := r.keys.ring
	r.keys.ring = ring
	err := r.publishKeys()
	for _, key := range before {
		if !slices.ContainsFunc(ring, func(kept dnssec.Key) bool { return kept.Tag == key.Tag }) {
			r.log.Info("key removed", "role", key.Role, "tag", key.Tag)
			err = errors.Join(err, os.Remove(key.Path(r.keysDir())))
		}
	}
	return err
}

func (r *Registry) anchors(ring dnssec.Ring) (lines []string) {
	for _, key := range slices.Backward(ring.Of(api.KSK)) {
		lines = append(lines, key.Anchor(r.settings.Zone))
	}
	return lines
}

// noteApex logs a change if the zone's own records are not those of the last
// one, so that secondaries and watchers notice.
func (r *Registry) noteApex(withdrawn string) error {
	digest, err := r.zone.Digest()
	if err != nil {
		return err
	}
	if stored, err := storedApex.Get(r.store); err != nil || stored == digest && withdrawn == "" {
		return err
	}
	err = r.submit(context.Background(), &request{decide: func(g *group) error {
		g.stage(staged{subject: store.Apex, withdrawn: withdrawn})
		return nil
	}})
	if err != nil {
		return err
	}
	return storedApex.Put(r.store, digest)
}

// SigningKey returns the key that signs the registry's credentials now, and
// its id.
func (r *Registry) SigningKey() (id string, key crypto.Signer) {
	keys := r.zone.Keys()
	return keys.Issuers[len(keys.Issuers)-1].Key.ID, keys.Signing.Private()
}
