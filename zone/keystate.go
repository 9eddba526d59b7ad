package zone

import (
	"bytes"
	"errors"
	"slices"

	"github.com/nandad/nandad/wire/api"
	"github.com/nandad/nandad/zone/internal/authority"
	"github.com/nandad/nandad/zone/internal/dnssec"
	"github.com/nandad/nandad/zone/internal/record"
	"github.com/nandad/nandad/zone/internal/store"
)

const (
	storedRing       store.Meta[dnssec.Ring]       = "keys"
	storedIssuers    store.Meta[[]record.Issuer]   = "issuers"
	storedLongestTTL store.Meta[uint32]            = "longest-ttl"
	storedCA         store.Meta[[]byte]            = "ca"
	storedApex       store.Meta[string]            = "apex"
	storedSecrets    store.Meta[[]string]          = "secrets"
	storedShared     store.Meta[map[string]string] = "shared"
	storedKeySets    store.Meta[authority.KeySets] = "key-sets"
)

// A keyState is what is stored of the registry's keys. It changes by a commit,
// as agents do. Copies share their slices, so none is changed in place.
type keyState struct {
	ring    dnssec.Ring // of every role, even if DNSSEC is off
	issuers []record.Issuer
	// longestTTL is the longest that any record has ever had, and so how long a
	// cache may hold a signature.
	longestTTL uint32
	// ca has the certificates that vouch for the registry's URL, end to end.
	ca []byte
	// apex is a digest of the zone's own records at the latest serial.
	apex string
	// secrets lists the files that Secret has made.
	secrets []string
	// shared has digests of those that the operator may change, in a cluster.
	shared map[string]string
	// keySets are for a cluster's edges, which have no KSK.
	keySets authority.KeySets
}

func readKeyState(s *store.Store) (k keyState, err error) {
	return k, errors.Join(
		storedRing.Read(s, &k.ring), storedIssuers.Read(s, &k.issuers), storedLongestTTL.Read(s, &k.longestTTL),
		storedCA.Read(s, &k.ca), storedApex.Read(s, &k.apex), storedSecrets.Read(s, &k.secrets),
		storedShared.Read(s, &k.shared), storedKeySets.Read(s, &k.keySets),
	)
}

func (k *keyState) rows() []store.Row {
	return []store.Row{
		storedRing.Row(k.ring), storedIssuers.Row(k.issuers), storedLongestTTL.Row(k.longestTTL),
		storedCA.Row(k.ca), storedApex.Row(k.apex), storedSecrets.Row(k.secrets),
		storedShared.Row(k.shared), storedKeySets.Row(k.keySets),
	}
}

// since returns what a commit must carry to turn old into k.
func (k *keyState) since(old *keyState) (rows []store.Row, files []store.File) {
	before := old.rows()
	for _, key := range k.ring {
		if old.ring.Find(key.Public) == nil {
			files = append(files, store.File{Name: key.Path(keysFolder), Content: key.PEM()})
		}
	}
	return slices.DeleteFunc(k.rows(), func(row store.Row) bool { return slices.Contains(before, row) }), files
}

func (k *keyState) issuer() record.Issuer {
	if len(k.issuers) == 0 {
		return record.Issuer{}
	}
	return k.issuers[len(k.issuers)-1]
}

// due reports whether time has brought a rollover to a step that is stored.
func (k *keyState) due(now int64) bool {
	published := k.ring.Published(now)
	return len(published) < len(k.ring) || !bytes.Equal(published.Current(api.Signing, now).Public, k.issuer().Key.Public)
}

// settle drops the keys whose time is over, makes the first of each role, and
// starts a new issuer if the URL or the signing key has changed.
func (k *keyState) settle(url string, secure bool, now int64) {
	k.ring = k.ring.Published(now)
	for _, role := range []api.KeyRole{api.Signing, api.KSK, api.ZSK} {
		if len(k.ring.Of(role)) == 0 && (role == api.Signing || secure) {
			k.ring = k.ring.With(role, now)
		}
	}
	last, next := k.issuer(), record.NewIssuer(url, k.ring.Current(api.Signing, now).Public)
	if last.URL != next.URL || !bytes.Equal(last.Key.Public, next.Key.Public) {
		k.issuers = append(slices.Clone(k.issuers), next)
	}
}
