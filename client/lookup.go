package client

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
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
// denial by DNSSEC.
//
// A failed check is ErrUnverified, which wraps the agentaddr error if there
// is one. Nothing is cached.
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
	zoneKeys, err := c.zoneKeys(ctx)
	if err != nil {
		return Addr{}, err
	}
	lines, err := c.lookupTXT(ctx, dnsName, zoneKeys)
	if err != nil {
		return Addr{}, err
	}
	lines = slices.DeleteFunc(lines, func(line string) bool { return !strings.HasPrefix(line, "v=nanda1 ") })
	if len(lines) == 0 {
		return Addr{}, fmt.Errorf("%w: %s is not in DNS", ErrNotFound, dnsName)
	}
	keyLines, err := c.lookupTXT(ctx, "_keys."+zone, zoneKeys)
	if err != nil {
		return Addr{}, err
	}
	record, err := verifyAddr(lines, keyLines, dnsName, zone)
	if err != nil {
		return Addr{}, fmt.Errorf("%w: AgentAddr of %s: %w", ErrUnverified, dnsName, err)
	}
	return Addr{Record: record, DNSName: dnsName, DNSSEC: zoneKeys != nil}, nil
}

func verifyAddr(lines, keyLines []string, dnsName, zone string) (agentaddr.Record, error) {
	if len(lines) > 1 {
		return agentaddr.Record{}, errors.New("there is more than one")
	}
	record, err := agentaddr.Parse(lines[0])
	if err != nil {
		return agentaddr.Record{}, err
	}
	var keys []agentaddr.Key
	for _, line := range keyLines {
		// A key of a later version must not hide the keys of this one.
		if key, err := agentaddr.ParseKey(line); err == nil {
			keys = append(keys, key)
		}
	}
	if err := record.Verify(keys, time.Now()); err != nil {
		return agentaddr.Record{}, err
	}
	if named, err := agentname.Parse(record.Name, zone); err != nil || named.DNS(zone) != dnsName {
		return agentaddr.Record{}, fmt.Errorf("it is the record of another agent, %s", record.Name)
	}
	return record, nil
}

func (c *Client) findZone(ctx context.Context) (string, error) {
	switch {
	case c.zone != "":
		return c.zone, nil
	case c.server == "":
		return defaultZone, nil
	}
	registry, err := c.Registry(ctx)
	return registry.Zone, err
}

// zoneKeys returns the zone's validated keys, or nil without trust anchors.
func (c *Client) zoneKeys(ctx context.Context) (*dnssec.Keys, error) {
	if c.anchors == nil {
		return nil, nil
	}
	reply, err := c.query(ctx, c.anchors.Zone(), dns.TypeDNSKEY)
	if err != nil {
		return nil, err
	}
	keys, err := c.anchors.Validate(reply, time.Now())
	if err != nil {
		return nil, fmt.Errorf("%w: DNSSEC: %w", ErrUnverified, err)
	}
	return keys, nil
}

// lookupTXT returns the text of each TXT record at name. With zoneKeys, it
// validates the records, or the proof that there are none.
func (c *Client) lookupTXT(ctx context.Context, name string, zoneKeys *dnssec.Keys) ([]string, error) {
	name = dns.Fqdn(name)
	reply, err := c.query(ctx, name, dns.TypeTXT)
	if err != nil {
		return nil, err
	}
	if zoneKeys != nil {
		if err := zoneKeys.Validate(reply, name, dns.TypeTXT, time.Now()); err != nil {
			return nil, fmt.Errorf("%w: DNSSEC: %w", ErrUnverified, err)
		}
	}
	var lines []string
	for _, record := range dnssec.RRset(reply.Answer, name, dns.TypeTXT) {
		line, err := joinTXT(record)
		if err != nil {
			return nil, fmt.Errorf("reading the TXT record of %s: %w", name, err)
		}
		lines = append(lines, line)
	}
	return lines, nil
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
