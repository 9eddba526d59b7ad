package client

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"

	"github.com/nandad/nandad/client/internal/dnssec"
	"github.com/nandad/nandad/wire/agentaddr"
	"github.com/nandad/nandad/wire/agentname"
)

const defaultZone = "agent"

// An Addr is an AgentAddr that has passed every check of LookupAddr.
type Addr struct {
	agentaddr.Record
	// DNSName is where the record was found, without a final dot.
	DNSName string
	// DNSSEC reports that a trust anchor vouches for the record and its key.
	// Without it, both are only as good as the path to the server.
	DNSSEC bool
}

// LookupAddr finds the AgentAddr of an agent, named in any spelling. It checks
// that the record names that agent, has not expired and is signed by a key
// listed at _keys. With trust anchors it also validates every answer and
// denial by DNSSEC. It follows a delegation to a public address, or from a
// registry on loopback to another.
//
// A failed check is ErrUnverified, which wraps the agentaddr error if there
// is one. Nothing is cached, and status is not checked, so a DNS cache can hide
// a revocation: a Resolver does both.
func (c *Client) LookupAddr(ctx context.Context, name string) (Addr, error) {
	zone, err := c.findZone(ctx)
	if err != nil {
		return Addr{}, err
	}
	agent, err := agentname.Parse(name, zone)
	if err != nil {
		return Addr{}, err
	}
	dnsName := agent.DNS(zone)
	for range maxCuts + 1 {
		zoneKeys, _, err := c.zoneKeys(ctx)
		if err != nil {
			return Addr{}, err
		}
		addr, err := c.lookupSigned(ctx, dnsName, zone, zoneKeys)
		if err == nil {
			return addr, nil
		}
		if c, err = c.descend(ctx, dnsName, zone, zoneKeys, err); err != nil {
			return Addr{}, err
		}
	}
	return Addr{}, fmt.Errorf("%s is more than %d delegations away", dnsName, maxCuts)
}

// lookupSigned is LookupAddr within one registry.
func (c *Client) lookupSigned(ctx context.Context, dnsName, zone string, zoneKeys *dnssec.Keys) (Addr, error) {
	addr, _, err := c.lookupRecord(ctx, dnsName, zone, zoneKeys)
	if err != nil {
		return Addr{}, err
	}
	keys, _, err := c.lookupKeys(ctx, zone, zoneKeys)
	if err != nil {
		return Addr{}, err
	}
	if err := addr.Verify(keys, time.Now()); err != nil {
		return Addr{}, unverifiedAddr(addr.DNSName, err)
	}
	return addr, nil
}

func unverifiedAddr(dnsName string, cause error) error {
	return fmt.Errorf("%w: AgentAddr of %s: %w", ErrUnverified, dnsName, cause)
}

// lookupRecord returns the AgentAddr at dnsName, whose signature is yet to be
// checked, and its TTL in DNS.
func (c *Client) lookupRecord(ctx context.Context, dnsName, zone string, zoneKeys *dnssec.Keys) (Addr, time.Duration, error) {
	lines, ttl, err := c.lookupTXT(ctx, dnsName, zoneKeys)
	if err != nil {
		return Addr{}, 0, err
	}
	lines = slices.DeleteFunc(lines, func(line string) bool { return !strings.HasPrefix(line, "v=nanda1 ") })
	if len(lines) == 0 {
		return Addr{}, 0, fmt.Errorf("%w: %s is not in DNS", ErrNotFound, dnsName)
	}
	if len(lines) > 1 {
		return Addr{}, 0, unverifiedAddr(dnsName, errors.New("there is more than one"))
	}
	record, err := agentaddr.Parse(lines[0])
	if err != nil {
		return Addr{}, 0, unverifiedAddr(dnsName, err)
	}
	if named, err := agentname.Parse(record.Name, zone); err != nil || named.DNS(zone) != dnsName {
		return Addr{}, 0, unverifiedAddr(dnsName, fmt.Errorf("it is the record of another agent, %s", record.Name))
	}
	return Addr{Record: record, DNSName: dnsName, DNSSEC: zoneKeys != nil}, ttl, nil
}

// lookupKeys returns the keys at _keys, and their TTL.
func (c *Client) lookupKeys(ctx context.Context, zone string, zoneKeys *dnssec.Keys) ([]agentaddr.Key, time.Duration, error) {
	lines, ttl, err := c.lookupTXT(ctx, "_keys."+c.apex(zone), zoneKeys)
	var keys []agentaddr.Key
	for _, line := range lines {
		// A key of a later version must not hide the keys of this one.
		if key, err := agentaddr.ParseKey(line); err == nil {
			keys = append(keys, key)
		}
	}
	return keys, ttl, err
}

func (c *Client) findZone(ctx context.Context) (string, error) {
	switch {
	case c.zone != "":
		return c.zone, nil
	case c.server == "":
		return defaultZone, nil
	}
	registry, err := c.Registry(ctx)
	if registry.Subtree != "" && c.subtree != nil {
		c.subtree.Store(&registry.Subtree)
	}
	return registry.Zone, err
}

// apex returns the name above the registry's own records: the zone that findZone
// gave, or the subtree of it that the registry holds.
func (c *Client) apex(zone string) string {
	if c.anchors != nil {
		return strings.TrimSuffix(c.anchors.Zone(), ".")
	}
	if c.subtree != nil {
		if known := c.subtree.Load(); known != nil && strings.HasSuffix(*known, "."+zone) {
			return *known
		}
	}
	return zone
}

func knownSubtree(name string) *atomic.Pointer[string] {
	known := new(atomic.Pointer[string])
	known.Store(&name)
	return known
}

// zoneKeys returns the zone's validated keys and their TTL, or nil without
// trust anchors.
func (c *Client) zoneKeys(ctx context.Context) (*dnssec.Keys, time.Duration, error) {
	if c.anchors == nil {
		return nil, 0, nil
	}
	reply, err := c.query(ctx, c.anchors.Zone(), dns.TypeDNSKEY)
	if err != nil {
		return nil, 0, err
	}
	keys, err := c.anchors.Validate(reply, time.Now())
	if err != nil {
		return nil, 0, fmt.Errorf("%w: DNSSEC: %w", ErrUnverified, err)
	}
	return keys, shortestTTL(reply.Answer), nil
}

// lookup returns the records of a type at name, and their TTL. With zoneKeys,
// it validates the records, or the proof that there are none.
func (c *Client) lookup(ctx context.Context, name string, qtype uint16, zoneKeys *dnssec.Keys) ([]dns.RR, time.Duration, error) {
	name = dns.Fqdn(name)
	reply, err := c.query(ctx, name, qtype)
	if err != nil {
		return nil, 0, err
	}
	if referred := referralIn(reply, name); referred != nil {
		return nil, 0, referred
	}
	if zoneKeys != nil {
		if err := zoneKeys.Validate(reply, name, qtype, time.Now()); err != nil {
			return nil, 0, fmt.Errorf("%w: DNSSEC: %w", ErrUnverified, err)
		}
	}
	return dnssec.RRset(reply.Answer, name, qtype), shortestTTL(reply.Answer), nil
}

// lookupTXT is lookup for the text of TXT records.
func (c *Client) lookupTXT(ctx context.Context, name string, zoneKeys *dnssec.Keys) ([]string, time.Duration, error) {
	records, ttl, err := c.lookup(ctx, name, dns.TypeTXT, zoneKeys)
	if err != nil {
		return nil, 0, err
	}
	var lines []string
	for _, record := range records {
		line, err := joinTXT(record)
		if err != nil {
			return nil, 0, fmt.Errorf("reading the TXT record of %s: %w", name, err)
		}
		lines = append(lines, line)
	}
	return lines, ttl, nil
}

// shortestTTL is zero for no records. It counts what is left of each signature
// (RFC 4035 §5.3.3).
func shortestTTL(records []dns.RR) time.Duration {
	if len(records) == 0 {
		return 0
	}
	shortest := uint32(math.MaxInt32)
	for _, record := range records {
		shortest = min(shortest, record.Header().Ttl)
		if sig, ok := record.(*dns.RRSIG); ok {
			shortest = min(shortest, sig.OrigTtl, sig.Expiration-uint32(time.Now().Unix()))
		}
	}
	return time.Duration(shortest) * time.Second
}

// joinTXT joins a TXT record's strings. It works from the wire form, because
// miekg/dns adds backslashes to the strings that it unpacks.
func joinTXT(record dns.RR) (string, error) {
	packed := make([]byte, dns.Len(record)+1) // An empty TXT needs a byte to spare.
	size, err := dns.PackRR(record, packed, 0, nil, false)
	if err != nil {
		return "", err
	}
	data := packed[size-int(record.Header().Rdlength) : size]
	var line []byte
	for len(data) > 0 {
		end := 1 + int(data[0])
		line, data = append(line, data[1:end]...), data[end:]
	}
	return string(line), nil
}
