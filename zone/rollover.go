package zone

import (
	"cmp"
	"errors"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"github.com/nandad/nandad/wire/api"
	"github.com/nandad/nandad/zone/internal/authority"
	"github.com/nandad/nandad/zone/internal/dnssec"
	"github.com/nandad/nandad/zone/internal/keyfile"
	"github.com/nandad/nandad/zone/internal/lifecycle"
	"github.com/nandad/nandad/zone/internal/store"
)

const (
	anchorFile = "trust-anchor"

	defaultOverlap = 90 * 86400
	// cacheMargin, in seconds, is added to every wait for a TTL to pass. It
	// covers replies in flight and caches that round up.
	cacheMargin = 2
	// maxKSKs leaves room to replace a new KSK during its own overlap.
	maxKSKs = 3
)

const (
	storedRing store.Meta[dnssec.Ring] = "dnssec"
	// storedLongestTTL is the longest TTL that any record has ever had, and so
	// how long a cache may hold a signature.
	storedLongestTTL store.Meta[uint32] = "longest-ttl"
)

// zoneKeys is the state of the DNSSEC keys.
type zoneKeys struct {
	mu         sync.Mutex
	ring       dnssec.Ring // empty when DNSSEC is off
	published  authority.Keys
	longestTTL uint32
}

func (r *Registry) loadZoneKeys() (err error) {
	k := &r.zoneKeys
	if k.longestTTL, err = storedLongestTTL.Get(r.store); err != nil {
		return err
	}
	if err := r.noteTTL(max(r.settings.DNSSEC.KeyTTL, r.settings.DNS.NegativeTTL)); err != nil || !r.settings.DNSSEC.Enabled {
		return err
	}
	if k.ring, err = storedRing.Get(r.store); err != nil {
		return err
	}
	for i := range k.ring {
		if err := k.ring[i].Load(r.keysDir()); err != nil {
			return err
		}
	}
	if len(k.ring) > 0 {
		return nil
	}
	for _, role := range []api.KeyRole{api.KSK, api.ZSK} {
		if k.ring, err = k.ring.With(role, r.now().Unix(), r.keysDir()); err != nil {
			return err
		}
	}
	return storedRing.Put(r.store, k.ring)
}

// noteTTL must be called before a record with this TTL is served.
func (r *Registry) noteTTL(ttl uint32) error {
	k := &r.zoneKeys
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

// keysAt, and the two functions after it, need zoneKeys.mu once Open returns.
func (r *Registry) keysAt(now int64) authority.Keys {
	ring := r.zoneKeys.ring.Published(now)
	return authority.Keys{Issuers: r.issuers, Ring: ring, ZSK: ring.Current(api.ZSK, now), KSK: ring.Current(api.KSK, now)}
}

func (r *Registry) publishKeys(seq uint64) error {
	now := r.now().Unix()
	keys := r.keysAt(now)
	if err := r.zone.Publish(keys, seq, now); err != nil {
		return err
	}
	r.zoneKeys.published = keys
	path := filepath.Join(r.settings.Data, anchorFile)
	if len(keys.Ring) > 0 {
		return keyfile.Write(path, []byte(strings.Join(r.anchors(keys.Ring), "\n")+"\n"), 0o644)
	}
	if err := os.Remove(path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

func (r *Registry) saveRing(ring dnssec.Ring) error {
	if err := storedRing.Put(r.store, ring); err != nil {
		return err
	}
	r.zoneKeys.ring = ring
	return r.publishKeys(0)
}

func (r *Registry) anchors(ring dnssec.Ring) (lines []string) {
	for _, key := range slices.Backward(ring.Of(api.KSK)) {
		lines = append(lines, key.Anchor(r.settings.Zone))
	}
	return lines
}

func (r *Registry) publishedKeys() authority.Keys {
	r.zoneKeys.mu.Lock()
	defer r.zoneKeys.mu.Unlock()
	return r.zoneKeys.published
}

// Rollover starts replacing a DNSSEC key. The rest follows by itself.
func (r *Registry) Rollover(order api.Rollover) error {
	k := &r.zoneKeys
	k.mu.Lock()
	defer k.mu.Unlock()
	old := k.ring.Of(order.Role)
	switch {
	case order.Role != api.KSK && order.Role != api.ZSK:
		return lifecycle.Refuse(http.StatusBadRequest, `role %.40q is neither "ksk" nor "zsk"`, order.Role)
	case order.Role == api.ZSK && order.Overlap != 0:
		return lifecycle.Refuse(http.StatusBadRequest, "an overlap is only for a KSK")
	case len(old) == 0:
		return lifecycle.Refuse(http.StatusConflict, "DNSSEC is off")
	case order.Role == api.ZSK && len(old) > 1, len(old) >= maxKSKs:
		return lifecycle.Refuse(http.StatusConflict, "a %s rollover is still under way", strings.ToUpper(string(order.Role)))
	}
	active := r.now().Unix() + int64(r.settings.DNSSEC.KeyTTL) + cacheMargin
	ring, err := k.ring.With(order.Role, active, r.keysDir())
	if err != nil {
		return err
	}
	removed := active + int64(cmp.Or(order.Overlap, defaultOverlap))
	for _, key := range old.Of(api.KSK) {
		ring = ring.Retiring(key.Tag, min(removed, cmp.Or(key.Removed, removed)))
	}
	r.log.Info("key rollover started", "role", order.Role, "tag", ring[len(ring)-1].Tag)
	return r.saveRing(ring)
}

// advanceKeys takes each step of a rollover that time has made due, and renews
// the RRSIGs of the zone's own records.
func (r *Registry) advanceKeys() error {
	k := &r.zoneKeys
	k.mu.Lock()
	defer k.mu.Unlock()
	now := r.now().Unix()
	keys := r.keysAt(now)
	if len(keys.Ring) == 0 {
		return nil
	}
	if before := k.ring; len(keys.Ring) < len(before) {
		err := r.saveRing(keys.Ring)
		for _, key := range before {
			if err == nil && key.Removed != 0 && key.Removed <= now {
				r.log.Info("old key removed", "role", key.Role, "tag", key.Tag)
				err = os.Remove(key.Path(r.keysDir()))
			}
		}
		return err
	}
	if keys.ZSK.Tag != k.published.ZSK.Tag || keys.KSK.Tag != k.published.KSK.Tag || r.zone.Stale(now) {
		return r.publishKeys(0)
	}
	return nil
}

// retireZSK starts the old ZSK's last wait, once every agent has been signed
// by the one with this tag.
func (r *Registry) retireZSK(successor uint16) error {
	k := &r.zoneKeys
	k.mu.Lock()
	defer k.mu.Unlock()
	oldest := k.ring.Of(api.ZSK)[0]
	if oldest.Tag == successor || oldest.Removed != 0 || k.published.ZSK.Tag != successor {
		return nil
	}
	return r.saveRing(k.ring.Retiring(oldest.Tag, r.now().Unix()+int64(k.longestTTL)+cacheMargin))
}
