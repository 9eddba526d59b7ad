// Package agentname maps every spelling of an agent's name to one DNS name.
package agentname

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/net/publicsuffix"
)

const (
	// domainBranch is the label under which internet domains live.
	domainBranch = "dns"
	// maxDNSName is the longest name in text form, without its final dot
	// (RFC 1035 §2.3.4).
	maxDNSName = 253
	// maxSpelling bounds the work spent on input that cannot be a name.
	maxSpelling = 2048
)

// A Name identifies an agent within a zone. Two names are the same agent when
// their DNS names are equal; their URNs may divide a domain differently.
type Name struct {
	labels       []string // from the zone downwards
	domainLabels int      // how many labels after "dns" spell the domain
}

// Parse reads a name in any spelling: @acme:shop, @acme.shop,
// urn:agent:acme:shop, urn:ai:domain:acme.com:agent:shop,
// agent://acme.com/finance/agent_1, or a DNS name within zone.
func Parse(spelling, zone string) (Name, error) {
	if len(spelling) > maxSpelling {
		return Name{}, fmt.Errorf("name is too long for DNS: %d bytes", len(spelling))
	}
	name, err := parse(strings.TrimSpace(spelling), strings.TrimSuffix(zone, "."))
	if err != nil {
		return Name{}, fmt.Errorf("name %q: %w", spelling, err)
	}
	return name, nil
}

func parse(spelling, zone string) (Name, error) {
	if !utf8.ValidString(spelling) {
		return Name{}, errors.New("not valid UTF-8")
	}
	domain, path, err := split(spelling, zone)
	if err != nil {
		return Name{}, err
	}
	if len(domain) == 1 {
		return Name{}, errors.New("a domain needs at least two labels")
	}
	name := Name{labels: path, domainLabels: len(domain)}
	if len(domain) > 0 {
		slices.Reverse(domain)
		name.labels = slices.Concat([]string{domainBranch}, domain, path)
	}
	for i, segment := range name.labels {
		if name.labels[i], err = toLabel(segment); err != nil {
			return Name{}, err
		}
	}
	if n := len(name.DNS(zone)); n > maxDNSName {
		return Name{}, fmt.Errorf("too long for DNS: %d characters, and the limit is %d", n, maxDNSName)
	}
	if name.domainLabels == 0 {
		name.domainLabels = registrableLabels(name.labels)
	}
	return name, nil
}

// registrableLabels finds where the domain ends in a name under "dns" whose
// spelling does not say: one label below the public suffix.
func registrableLabels(labels []string) int {
	if labels[0] != domainBranch {
		return 0
	}
	domain, err := publicsuffix.EffectiveTLDPlusOne(joinReversed(labels[1:]))
	count := strings.Count(domain, ".") + 1
	if err != nil || 1+count == len(labels) {
		return 0
	}
	return count
}

// Labels returns the name's DNS labels from the zone downwards.
func (n Name) Labels() []string { return slices.Clone(n.labels) }

// Domain returns the internet domain that the name lives under, or "".
func (n Name) Domain() string {
	if n.domainLabels == 0 {
		return ""
	}
	return joinReversed(n.labels[1 : 1+n.domainLabels])
}

// DNS returns the name within zone, without a final dot.
func (n Name) DNS(zone string) string {
	return joinReversed(n.labels) + "." + strings.TrimSuffix(zone, ".")
}

// URN returns the spelling that an AgentAddr carries.
func (n Name) URN() string {
	if n.domainLabels == 0 {
		return agentURN + strings.Join(n.labels, ":")
	}
	return agentURN + n.Domain() + ":" + strings.Join(n.labels[1+n.domainLabels:], ":")
}

func joinReversed(labels []string) string {
	reversed := slices.Clone(labels)
	slices.Reverse(reversed)
	return strings.Join(reversed, ".")
}
