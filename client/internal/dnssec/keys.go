package dnssec

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/miekg/dns"
)

// maxVerifications bounds the work that one reply can cause with keys and
// signatures whose tags collide (CVE-2023-50387).
const maxVerifications = 8

// Keys are a zone's validated keys.
type Keys struct {
	keys []*dns.DNSKEY
}

// RRset picks the records of one owner and type out of a message section.
func RRset(section []dns.RR, owner string, rrtype uint16) []dns.RR {
	var rrset []dns.RR
	for _, record := range section {
		header := record.Header()
		if header.Rrtype == rrtype && header.Class == dns.ClassINET && strings.EqualFold(header.Name, owner) {
			rrset = append(rrset, record)
		}
	}
	return rrset
}

// Validate checks the RRset of owner and rrtype in reply's answer or, if
// there is none, the proof of that.
func (k *Keys) Validate(reply *dns.Msg, owner string, rrtype uint16, now time.Time) error {
	if rrset := RRset(reply.Answer, owner, rrtype); len(rrset) > 0 {
		return k.verify(rrset, reply.Answer, now)
	}
	proof := RRset(reply.Ns, owner, dns.TypeNSEC)
	if len(proof) == 0 {
		return fmt.Errorf("the denial of %s has no NSEC record of that name to prove it", owner)
	}
	for _, record := range proof {
		if nsec, ok := record.(*dns.NSEC); !ok || !denies(nsec, rrtype) {
			return fmt.Errorf("the NSEC record of %s does not deny its %s record", owner, dns.Type(rrtype))
		}
	}
	return k.verify(proof, reply.Ns, now)
}

// denies reports whether nsec shows that its owner has no record of rrtype.
// An alias or a delegation may have one elsewhere (RFC 6840 §4.1, §4.3).
func denies(nsec *dns.NSEC, rrtype uint16) bool {
	has := func(t uint16) bool { return slices.Contains(nsec.TypeBitMap, t) }
	delegation := has(dns.TypeNS) && !has(dns.TypeSOA)
	return !has(rrtype) && !has(dns.TypeCNAME) && !delegation
}

// verify looks in section for one good signature of rrset. During a rollover
// others may be by keys that are not trusted (RFC 6840 §5.4).
func (k *Keys) verify(rrset, section []dns.RR, now time.Time) error {
	header := rrset[0].Header()
	failure := errors.New("has no signature by a trusted key")
	budget := maxVerifications
	for _, record := range RRset(section, header.Name, dns.TypeRRSIG) {
		sig, ok := record.(*dns.RRSIG)
		if !ok || sig.TypeCovered != header.Rrtype {
			continue
		}
		for _, key := range k.keys {
			if budget == 0 || key.KeyTag() != sig.KeyTag {
				continue
			}
			budget--
			if failure = check(sig, key, rrset, now); failure == nil {
				return nil
			}
		}
	}
	return fmt.Errorf("the %s record of %s %w", dns.Type(header.Rrtype), header.Name, failure)
}

// check applies RFC 4035 §5.3.1. Verify compares the owner, signer, class,
// type and algorithm.
func check(sig *dns.RRSIG, key *dns.DNSKEY, rrset []dns.RR, now time.Time) error {
	switch {
	case int(sig.Labels) != dns.CountLabel(sig.Hdr.Name):
		return errors.New("is signed as a wildcard")
	case sig.Verify(key, rrset) != nil:
		return errors.New("does not match its signature")
	case !sig.ValidityPeriod(now):
		return fmt.Errorf("is signed only from %s to %s: check this machine's clock", timestamp(sig.Inception), timestamp(sig.Expiration))
	}
	return nil
}

func timestamp(seconds uint32) string {
	return time.Unix(int64(seconds), 0).UTC().Format(time.RFC3339)
}
