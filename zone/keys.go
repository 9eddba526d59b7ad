package zone

import (
	"bytes"
	"cmp"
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
	"github.com/nandad/nandad/zone/internal/store"
)

const (
	keysFolder = "keys"
	anchorFile = "trust-anchor"
)

// heldKeys is the stored state with its private halves. Only the committer
// replaces it; mu also makes those who publish it take turns.
type heldKeys struct {
	mu    sync.Mutex
	state keyState
}

func (h *heldKeys) get() keyState {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.state
}

func (r *Registry) keysDir() string { return filepath.Join(r.settings.Data, keysFolder) }

// readKeys takes from held the private halves that it has.
func (r *Registry) readKeys(held dnssec.Ring) (keyState, error) {
	k, err := readKeyState(r.store)
	for i := 0; i < len(k.ring) && err == nil; i++ {
		if known := held.Find(k.ring[i].Public); known != nil {
			k.ring[i].Borrow(known)
		} else if !r.edge || k.ring[i].Role == api.ZSK {
			err = k.ring[i].Load(r.keysDir())
		}
	}
	return k, err
}

// loadKeys reads the keys, or makes those of a new registry.
func (r *Registry) loadKeys() (err error) {
	if r.keys.state, err = r.readKeys(nil); err != nil || len(r.keys.state.issuers) > 0 {
		return err
	}
	stored := r.keys.state
	r.keys.state.settle(r.settings.HTTPS.PublicURL, r.settings.DNSSEC.Enabled, r.now().Unix())
	rows, files := r.keys.state.since(&stored)
	if err := writeFiles(r.settings.Data, files); err != nil {
		return err
	}
	return r.store.Append(store.Commit{Meta: rows})
}

// reloadKeys publishes the stored keys, and deletes the files of those that have gone.
func (r *Registry) reloadKeys() error {
	before := r.keys.get()
	after, err := r.readKeys(before.ring)
	if err != nil {
		return err
	}
	r.keys.mu.Lock()
	r.keys.state = after
	r.keys.mu.Unlock()
	if was, now := before.issuer().URL, after.issuer().URL; was != now {
		r.log.Warn("the registry's URL has changed, and with it the ids that it gave: facts and attestations signed about the old ids no longer count",
			"was", was, "now", now, "advice", "set https.public_url")
	}
	for _, key := range before.ring {
		if after.ring.Find(key.Public) != nil {
			continue
		}
		r.log.Info("key removed", "role", key.Role, "tag", key.Tag)
		if err := os.Remove(key.Path(r.keysDir())); err != nil && !errors.Is(err, fs.ErrNotExist) {
			r.log.Warn("cannot delete the file of a key that is no longer used", "error", err)
		}
	}
	return r.publishKeys()
}

// keysAt returns what the zone is signed with, given a stored state.
func (r *Registry) keysAt(k *keyState, now int64) authority.Keys {
	ring := k.ring.Published(now)
	keys := authority.Keys{SigningRing: ring.Of(api.Signing), CA: k.ca}
	keys.Signing = cmp.Or(k.ring.Find(k.issuer().Key.Public), ring.Current(api.Signing, now))
	if r.settings.DNSSEC.Enabled {
		keys.Ring = slices.DeleteFunc(slices.Clone(ring), func(key dnssec.Key) bool { return key.Role == api.Signing })
		keys.ZSK, keys.KSK = ring.Current(api.ZSK, now), ring.Current(api.KSK, now)
	}
	if r.edge {
		keys.KeySets = &k.keySets
	}
	for _, issuer := range k.issuers {
		issuer.Withdrawn = keys.SigningRing.Find(issuer.Key.Public) == nil
		keys.Issuers = append(keys.Issuers, issuer)
	}
	return keys
}

func (r *Registry) publishKeys() error {
	r.keys.mu.Lock()
	defer r.keys.mu.Unlock()
	now := r.now().Unix()
	keys := r.keysAt(&r.keys.state, now)
	if err := r.zone.Publish(keys, now); err != nil {
		return err
	}
	if err := r.writeAnchors(keys.Ring); err != nil { // a full disk is no reason to leave DNS down
		r.log.Warn("cannot bring the file of trust anchors up to date", "error", err)
	}
	return nil
}

func (r *Registry) writeAnchors(ring dnssec.Ring) error {
	path := filepath.Join(r.settings.Data, anchorFile)
	if len(ring) > 0 {
		return keyfile.Write(path, []byte(strings.Join(r.anchors(ring), "\n")+"\n"), 0o644)
	}
	if err := os.Remove(path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

func (r *Registry) anchors(ring dnssec.Ring) (lines []string) {
	for _, key := range slices.Backward(ring.Of(api.KSK)) {
		lines = append(lines, key.Anchor(r.settings.Apex()))
	}
	return lines
}

// changeKeys commits what change does. If that alters the zone's own records or
// withdraws a key, it is logged too, so that secondaries and watchers notice.
func (r *Registry) changeKeys(withdrawn string, change func(k *keyState, now int64) error) error {
	return r.submit(context.Background(), &request{decide: func(g *group) error {
		k, now := g.editKeys(), g.Now.Unix()
		if err := change(k, now); err != nil {
			return err
		}
		k.settle(k.issuer().URL, r.settings.DNSSEC.Enabled, now)
		digest, err := r.zone.Digest(r.keysAt(k, now))
		if err == nil && r.cluster != nil {
			k.keySets, err = r.zone.SignKeySets(r.keysAt(k, now), k.keySets, now)
		}
		if err == nil && (digest != k.apex || withdrawn != "") {
			k.apex = digest
			g.stage(staged{subject: store.Apex, withdrawn: withdrawn})
		}
		return err
	}})
}

// adoptSettings brings the stored keys into line with this start's settings.
func (r *Registry) adoptSettings() error {
	return r.changeKeys("", func(k *keyState, now int64) error {
		k.longestTTL = max(k.longestTTL, r.settings.DNSSEC.KeyTTL, r.settings.DNS.NegativeTTL)
		if r.cluster == nil || !r.options.KeepURL {
			k.settle(r.settings.HTTPS.PublicURL, r.settings.DNSSEC.Enabled, now)
		}
		return nil
	})
}

// PublishCA puts the certificates that vouch for the registry's URL, in DER and one
// after another, in the zone, so that a trust anchor is all that a client needs.
func (r *Registry) PublishCA(certificates []byte) error {
	if bytes.Equal(r.keys.get().ca, certificates) {
		return nil
	}
	return r.eventually(func() error {
		return r.changeKeys("", func(k *keyState, _ int64) error {
			k.ca = slices.Clone(certificates)
			return nil
		})
	})
}

// SigningKey returns the key that signs the registry's credentials now, and
// its id.
func (r *Registry) SigningKey() (id string, key crypto.Signer) {
	keys := r.zone.Keys()
	return keys.Issuers[len(keys.Issuers)-1].Key.ID, keys.Signing.Private()
}
