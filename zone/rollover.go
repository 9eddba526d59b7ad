package zone

import (
	"cmp"
	"net/http"
	"slices"

	"github.com/nandad/nandad/wire/agentaddr"
	"github.com/nandad/nandad/wire/api"
	"github.com/nandad/nandad/zone/internal/dnssec"
)

// Times are in seconds.
const (
	defaultOverlap = 90 * 86400
	// cacheMargin is added to every wait for a TTL to pass. It covers replies
	// in flight and caches that round up.
	cacheMargin = 2
	// longestCredential is the most that a credential of the registry's lasts.
	longestCredential = 300
	// maxKSKs leaves room to replace a new KSK during its own overlap.
	maxKSKs = 3
)

// Rollover starts replacing a key. The rest follows by itself.
func (r *Registry) Rollover(order api.Rollover) error {
	return r.changeKeys("", func(ring dnssec.Ring, now int64) (dnssec.Ring, error) {
		old, learnt := ring.Of(order.Role), r.settings.DNSSEC.KeyTTL
		switch {
		case !slices.Contains([]api.KeyRole{api.KSK, api.ZSK, api.Signing}, order.Role):
			return nil, api.Refuse(http.StatusBadRequest, "role %.40q is not ksk, zsk or signing", order.Role)
		case order.Role != api.KSK && order.Overlap != 0:
			return nil, api.Refuse(http.StatusBadRequest, "an overlap is only for a KSK")
		case order.Role != api.Signing && !r.settings.DNSSEC.Enabled:
			return nil, api.Refuse(http.StatusConflict, "DNSSEC is off")
		case order.Role != api.KSK && len(old) > 1, len(old) >= maxKSKs:
			return nil, api.Refuse(http.StatusConflict, "a rollover of the %s key is still under way", order.Role)
		case order.Role == api.Signing:
			learnt = r.zone.KeyListTTL()
		}
		active := now + int64(learnt) + cacheMargin
		removed := active + int64(cmp.Or(order.Overlap, defaultOverlap))
		for _, key := range old.Of(api.KSK) {
			ring = ring.Retiring(key.Tag, min(removed, cmp.Or(key.Removed, removed)))
		}
		r.log.Info("key rollover started", "role", order.Role)
		return ring.With(order.Role, active, r.keysDir())
	})
}

// WithdrawKey ends a signing key at once, and makes a new one if no other can
// take over. Each agent that it signed is signed again, by its first query at
// the latest.
func (r *Registry) WithdrawKey(id string) error {
	return r.changeKeys(id, func(ring dnssec.Ring, now int64) (_ dnssec.Ring, err error) {
		i := slices.IndexFunc(ring, func(key dnssec.Key) bool { return key.Role == api.Signing && agentaddr.NewKey(key.Public).ID == id })
		if i < 0 {
			return nil, api.Refuse(http.StatusNotFound, "the registry has no key %.40q", id)
		}
		if !slices.ContainsFunc(ring.Of(api.Signing), func(key dnssec.Key) bool { return key.Tag != ring[i].Tag && key.Removed == 0 }) {
			if ring, err = ring.With(api.Signing, now, r.keysDir()); err != nil {
				return nil, err
			}
		}
		return slices.Delete(slices.Clone(ring), i, i+1), nil
	})
}

// retire starts an old key's last wait, once nothing that is served is signed
// by any but its successor.
func (r *Registry) retire(role api.KeyRole, successor uint16) error {
	return r.changeKeys("", func(ring dnssec.Ring, now int64) (dnssec.Ring, error) {
		oldest, cached := ring.Of(role)[0], r.keys.longestTTL
		if oldest.Tag == successor || oldest.Removed != 0 || ring.Current(role, now).Tag != successor {
			return nil, nil
		}
		if role == api.Signing {
			cached = max(cached, longestCredential)
		}
		return ring.Retiring(oldest.Tag, now+int64(cached)+cacheMargin), nil
	})
}

// advanceKeys takes each step of a rollover that time has made due, and renews
// the RRSIGs of the zone's own records.
func (r *Registry) advanceKeys() error {
	if err := r.announceAgain(); err != nil {
		return err
	}
	return r.changeKeys("", func(ring dnssec.Ring, now int64) (dnssec.Ring, error) {
		if published := ring.Published(now); len(published) < len(ring) {
			return published, nil
		}
		keys := r.zone.Keys()
		replaced := func(key *dnssec.Key) bool { return key != nil && ring.Current(key.Role, now).Tag != key.Tag }
		if replaced(keys.Signing) || replaced(keys.ZSK) || replaced(keys.KSK) || r.zone.Stale(now) {
			return nil, r.publishKeys()
		}
		return nil, nil
	})
}

// changeKeys saves and announces the ring that change returns, unless it is nil.
func (r *Registry) changeKeys(withdrawn string, change func(ring dnssec.Ring, now int64) (dnssec.Ring, error)) error {
	r.keys.mu.Lock()
	ring, err := change(r.keys.ring, r.now().Unix())
	if err == nil && ring != nil {
		err = storedRing.Put(r.store, ring)
	}
	if err != nil || ring == nil {
		r.keys.mu.Unlock()
		return err
	}
	err = r.useRing(ring)
	r.keys.mu.Unlock()
	return r.announceKeys(withdrawn, err)
}

// announceKeys logs a change to the ring. That change cannot be asked for
// again, so if it was not published or is not logged, upkeep tries again.
func (r *Registry) announceKeys(withdrawn string, publishing error) error {
	err := cmp.Or(publishing, r.noteApex(withdrawn))
	if err != nil {
		r.keys.mu.Lock()
		defer r.keys.mu.Unlock()
		r.keys.unannounced = append(r.keys.unannounced, withdrawn)
	}
	return err
}

// announceAgain is for the oldest change on which announceKeys failed.
func (r *Registry) announceAgain() error {
	k := &r.keys
	k.mu.Lock()
	if len(k.unannounced) == 0 {
		k.mu.Unlock()
		return nil
	}
	withdrawn, err := k.unannounced[0], r.publishKeys()
	k.unannounced = k.unannounced[1:]
	k.mu.Unlock()
	return r.announceKeys(withdrawn, err)
}
