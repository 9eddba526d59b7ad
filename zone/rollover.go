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
	err := r.changeKeys("", func(k *keyState, now int64) error {
		old, learnt := k.ring.Of(order.Role), r.settings.DNSSEC.KeyTTL
		switch {
		case !slices.Contains([]api.KeyRole{api.KSK, api.ZSK, api.Signing}, order.Role):
			return api.Refuse(http.StatusBadRequest, "role %.40q is not ksk, zsk or signing", order.Role)
		case order.Role != api.KSK && order.Overlap != 0:
			return api.Refuse(http.StatusBadRequest, "an overlap is only for a KSK")
		case order.Role != api.Signing && !r.settings.DNSSEC.Enabled:
			return api.Refuse(http.StatusConflict, "DNSSEC is off")
		case order.Role != api.KSK && len(old) > 1, len(old) >= maxKSKs:
			return api.Refuse(http.StatusConflict, "a rollover of the %s key is still under way", order.Role)
		case order.Role == api.Signing:
			learnt = r.zone.KeyListTTL()
		}
		active := now + int64(learnt) + cacheMargin
		removed := active + int64(cmp.Or(order.Overlap, defaultOverlap))
		for _, key := range old.Of(api.KSK) {
			k.ring = k.ring.Retiring(key.Tag, min(removed, cmp.Or(key.Removed, removed)))
		}
		k.ring = k.ring.With(order.Role, active)
		return nil
	})
	if err == nil {
		r.log.Info("key rollover started", "role", order.Role)
	}
	return err
}

// WithdrawKey ends a signing key at once, and makes a new one if no other can
// take over. Each agent that it signed is signed again, by its first query at
// the latest.
func (r *Registry) WithdrawKey(id string) error {
	return r.changeKeys(id, func(k *keyState, now int64) error {
		ring := k.ring
		i := slices.IndexFunc(ring, func(key dnssec.Key) bool { return key.Role == api.Signing && agentaddr.NewKey(key.Public).ID == id })
		if i < 0 {
			return api.Refuse(http.StatusNotFound, "the registry has no key %.40q", id)
		}
		if !slices.ContainsFunc(ring.Of(api.Signing), func(key dnssec.Key) bool { return key.Tag != ring[i].Tag && key.Removed == 0 }) {
			ring = ring.With(api.Signing, now)
		}
		k.ring = slices.Delete(slices.Clone(ring), i, i+1)
		return nil
	})
}

// retire starts an old key's last wait, once nothing that is served is signed
// by any but its successor.
func (r *Registry) retire(role api.KeyRole, successor uint16) error {
	outgoing := func(ring dnssec.Ring, now int64) *dnssec.Key {
		if keys := ring.Of(role); len(keys) > 1 && keys[0].Tag != successor && keys[0].Removed == 0 && ring.Current(role, now).Tag == successor {
			return &keys[0]
		}
		return nil
	}
	if outgoing(r.keys.get().ring, r.now().Unix()) == nil {
		return nil
	}
	return r.changeKeys("", func(k *keyState, now int64) error {
		cached := k.longestTTL
		if role == api.Signing {
			cached = max(cached, longestCredential)
		}
		if oldest := outgoing(k.ring, now); oldest != nil {
			k.ring = k.ring.Retiring(oldest.Tag, now+int64(cached)+cacheMargin)
		}
		return nil
	})
}

// advanceKeys takes each step of a rollover that time has made due.
func (r *Registry) advanceKeys() error {
	if err := r.refreshKeys(); err != nil || !r.leading() {
		return err
	}
	k, now := r.keys.get(), r.now().Unix()
	if k.due(now) || r.cluster != nil && k.keySets.Due(r.zone.Keys().KSK, now) {
		return r.changeKeys("", func(*keyState, int64) error { return nil })
	}
	return r.retire(api.ZSK, uint16(r.signedBy.Load()))
}

// refreshKeys takes the steps that need no commit, and renews the RRSIGs of the
// zone's own records.
func (r *Registry) refreshKeys() error {
	k, now := r.keys.get(), r.now().Unix()
	served, wanted := r.zone.Keys(), r.keysAt(&k, now)
	replaced := served.ZSK != nil && (served.ZSK.Tag != wanted.ZSK.Tag || served.KSK.Tag != wanted.KSK.Tag)
	if replaced || r.zone.Stale(now) {
		return r.publishKeys()
	}
	return nil
}
