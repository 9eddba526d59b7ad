package authority

import (
	"encoding/binary"
	"iter"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/nandad/nandad/zone/internal/dnssec"
	"github.com/nandad/nandad/zone/internal/record"
	"github.com/nandad/nandad/zone/internal/store"
)

// rrsigs is the stored form of an agent's three signatures:
//
//	key tag(2) inception(4) NSEC TTL(4) binding(8) TXT(64) SVCB(64) NSEC(64)
//
// The binding is the start of the AgentAddr's own signature, and ties them to
// one version of the record. They expire just after it does, so renewing the
// AgentAddr renews them too. The NSEC is signed ahead because resolvers that
// minimise names ask each one for an A record first (RFC 9156 §2.1).
type rrsigs string

const (
	bindingAt   = 10
	bindingSize = 8
	valuesAt    = bindingAt + bindingSize
	rrsigsSize  = valuesAt + 3*dnssec.SignatureSize
)

var (
	signedTypes = [...]uint16{dns.TypeTXT, dns.TypeSVCB, dns.TypeNSEC}
	agentBitmap = dnssec.Bitmap(dns.TypeTXT, dns.TypeSVCB)
)

func (s rrsigs) stamp(r *record.Record) dnssec.Stamp {
	return dnssec.Stamp{
		KeyTag:     binary.BigEndian.Uint16([]byte(s[:2])),
		Inception:  binary.BigEndian.Uint32([]byte(s[2:6])),
		Expiration: uint32(r.Expires + dnssec.ClockSlack),
	}
}

func (s rrsigs) value(rrtype uint16) string {
	at := valuesAt + slices.Index(signedTypes[:], rrtype)*dnssec.SignatureSize
	return string(s[at : at+dnssec.SignatureSize])
}

// belong reports whether signatures from the store are those of r as it is
// served now.
func (z *Zone) belong(s rrsigs, r *record.Record, keys *Keys) bool {
	return len(s) == rrsigsSize && r.Status.Resolvable() &&
		string(s[bindingAt:valuesAt]) == r.Signature[:bindingSize] &&
		binary.BigEndian.Uint32([]byte(s[6:bindingAt])) == z.config.NegativeTTL &&
		keys.Ring.Vouches(s.stamp(r).KeyTag)
}

func (s rrsigs) usable(r *record.Record, keys *Keys, now int64) bool {
	return s != "" && s.stamp(r).Covers(now) && keys.Ring.Vouches(s.stamp(r).KeyTag)
}

// wanted reports whether r should be signed, or signed again.
func (s rrsigs) wanted(r *record.Record, keys *Keys, now int64) bool {
	return r.Status.Resolvable() && !r.Lapsed(keys.Issuers, now) && (!s.usable(r, keys, now) || s.stamp(r).KeyTag != keys.ZSK.Tag)
}

// Unsigned yields the agents that Sign has work to do for.
func (z *Zone) Unsigned(now int64) iter.Seq[record.Key] {
	return func(yield func(record.Key) bool) {
		var r record.Record
		keys := z.keys.Load()
		for e := range z.index.All {
			if decode(&r, &e); rrsigs(e.Signatures).wanted(&r, keys, now) && !yield(e.Key) {
				return
			}
		}
	}
}

// Sign gives the agent at key RRSIGs by the current ZSK, unless it has them.
func (z *Zone) Sign(key record.Key, now int64) {
	e := z.index.Get(key)
	if e.Record == "" {
		return
	}
	var r record.Record
	keys := z.keys.Load()
	if decode(&r, &e); rrsigs(e.Signatures).wanted(&r, keys, now) {
		z.signAgent(&r, e.Record, keys, now)
	}
}

// signAgent signs r, and keeps the result unless r or the ZSK has changed since.
func (z *Zone) signAgent(r *record.Record, encoded string, keys *Keys, now int64) rrsigs {
	owner, issuer, stamp := r.Key.AppendOwner(nil, z.origin), &keys.Issuers[r.Issuer], keys.ZSK.Stamp(now, r.Expires)
	b := binary.BigEndian.AppendUint16(make([]byte, 0, rrsigsSize), stamp.KeyTag)
	b = binary.BigEndian.AppendUint32(b, stamp.Inception)
	b = binary.BigEndian.AppendUint32(b, z.config.NegativeTTL)
	b = append(b, r.Signature[:bindingSize]...)
	for _, set := range [len(signedTypes)]dnssec.RRset{
		{Owner: owner, Type: dns.TypeTXT, TTL: r.TTL, RDATA: [][]byte{r.AppendTXT(make([]byte, 0, 512), issuer)}},
		{Owner: owner, Type: dns.TypeSVCB, TTL: r.TTL, RDATA: [][]byte{r.AppendSVCB(make([]byte, 0, 512), issuer)}},
		z.nsec(owner, agentBitmap),
	} {
		rrsig := keys.ZSK.Sign(set, stamp, z.origin)
		b = append(b, rrsig[len(rrsig)-dnssec.SignatureSize:]...)
	}

	z.mu.Lock()
	defer z.mu.Unlock()
	if z.keys.Load().ZSK.Tag == stamp.KeyTag && z.index.Get(r.Key).Record == encoded {
		z.put(r.Key, encoded, string(b))
		z.unsaved = append(z.unsaved, record.Key(strings.Clone(string(r.Key))))
	}
	return rrsigs(b)
}

// TakeUnsaved returns the RRSIGs made since the last call.
func (z *Zone) TakeUnsaved() []store.Row {
	z.mu.Lock()
	keys := z.unsaved
	z.unsaved = nil
	z.mu.Unlock()

	rows := make([]store.Row, len(keys))
	for i, key := range keys {
		rows[i] = store.Row{Key: key, Value: z.index.Get(key).Signatures}
	}
	return rows
}
