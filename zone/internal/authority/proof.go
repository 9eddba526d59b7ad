package authority

import (
	"hash/maphash"
	"slices"
	"sync/atomic"

	"github.com/miekg/dns"

	"github.com/nandad/nandad/zone/internal/dnssec"
)

// proofSlots bounds a proofCache to about 10 MB.
const proofSlots = 1 << 15

var (
	proofSeed    = maphash.MakeSeed()
	parentBitmap = dnssec.Bitmap()               // RFC 9824 §3.2
	absentBitmap = dnssec.Bitmap(dns.TypeNXNAME) // RFC 9824 §3.1
)

// A proofCache holds signed NSEC records of one bitmap for names that are
// asked about. Such a record depends on nothing but its name, so no write
// makes it wrong: the look-up decides whether it applies.
type proofCache [proofSlots]atomic.Pointer[proof]

type proof struct {
	*rrset
	keyTag uint16
	signed int64
}

// nsec returns the NSEC for name, or nil if that needs signing and sign is
// not set.
func (c *proofCache) nsec(z *Zone, name, bitmap []byte, now int64, sign bool) *rrset {
	slot, tag := &c[maphash.Bytes(proofSeed, name)%proofSlots], z.keys.Load().ZSK.Tag
	if p := slot.Load(); p != nil && p.keyTag == tag && uint64(now-p.signed) < onlineValidity/2 && string(p.Owner) == string(name) {
		return p.rrset
	}
	if !sign {
		return nil
	}
	p := &proof{rrset: z.signed(z.nsec(slices.Clone(name), bitmap), now), keyTag: tag, signed: now}
	slot.Store(p)
	return p.rrset
}
