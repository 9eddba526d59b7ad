package authority

import (
	"reflect"
	"slices"

	"github.com/miekg/dns"

	"github.com/nandad/nandad/wire/api"
	"github.com/nandad/nandad/zone/internal/dnssec"
)

// keySetsAge is when they are signed again. It leaves an edge that is cut off most
// of onlineValidity.
const keySetsAge = 6 * 3600

// KeySets are the records that KSKs sign, signed in advance. They are stored as JSON.
type KeySets struct {
	Made   int64          `json:"made"`
	KSK    uint16         `json:"ksk"` // the one in the CDS
	Sets   []dnssec.RRset `json:"sets"`
	RRSIGs [][][]byte     `json:"rrsigs"` // of each set
}

func isKeySet(set dnssec.RRset) bool { // RFC 7344 §4.1
	return set.Type == dns.TypeDNSKEY || set.Type == dns.TypeCDS || set.Type == dns.TypeCDNSKEY
}

// Due reports whether it is time for SignKeySets, given the current KSK.
func (k *KeySets) Due(ksk *dnssec.Key, now int64) bool {
	return ksk != nil && (k.KSK != ksk.Tag || now > k.Made+keySetsAge || now < k.Made-60) // nodes' clocks differ a little
}

// SignKeySets returns those for keys, which are old if that still serves.
func (z *Zone) SignKeySets(keys Keys, old KeySets, now int64) (KeySets, error) {
	records, err := z.ownRecords(&keys)
	if err != nil || keys.KSK == nil {
		return old, err
	}
	next := KeySets{Made: now, KSK: keys.KSK.Tag, Sets: slices.DeleteFunc(records[z.apex], func(set dnssec.RRset) bool { return !isKeySet(set) })}
	if !old.Due(keys.KSK, now) && reflect.DeepEqual(next.Sets, old.Sets) {
		return old, nil
	}
	for _, set := range next.Sets {
		next.RRSIGs = append(next.RRSIGs, z.signAll(set, keys.Ring.Of(api.KSK), now))
	}
	return next, nil
}

// find returns the signed set of own's type or, until there is one, own unsigned.
func (k *KeySets) find(own dnssec.RRset) *rrset {
	if i := slices.IndexFunc(k.Sets, func(set dnssec.RRset) bool { return set.Type == own.Type }); i >= 0 {
		return &rrset{k.Sets[i], k.RRSIGs[i]}
	}
	return &rrset{RRset: own}
}
