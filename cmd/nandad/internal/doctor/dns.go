package doctor

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/nandad/nandad/client"
	"github.com/nandad/nandad/wire/api"
)

const (
	reconfigure = "give it what `nandad forwarder` prints, and restart it"
	// signatureNotice is less than any RRSIG has left while it is being renewed.
	signatureNotice = 24 * time.Hour
)

func (v *visit) checkDNS(ctx context.Context, about api.Registry) {
	apex := dns.Fqdn(cmp.Or(about.Subtree, about.Zone))
	if v.checkAnchors(about); v.Config.DNS != "" {
		v.checkListener(ctx, about, apex)
	}
	for _, forwarder := range v.Forwarders {
		v.checkForwarder(ctx, about, apex, forwarder)
	}
}

// digests returns what tells DS records apart, however they are spelt.
func digests(anchors ...string) (found []string) {
	parser := dns.NewZoneParser(strings.NewReader(strings.TrimPrefix(strings.Join(anchors, "\n"), "\ufeff")), ".", "")
	parser.SetDefaultTTL(0)
	for record, ok := parser.Next(); ok; record, ok = parser.Next() {
		if ds, isDS := record.(*dns.DS); isDS {
			found = append(found, strings.ToLower(ds.Digest))
		}
	}
	return found
}

func (v *visit) checkAnchors(about api.Registry) {
	const replace = "copy trust-anchor from the daemon's data folder again"
	held, served := digests(v.Config.TrustAnchors...), digests(about.TrustAnchors...)
	isHeld := func(digest string) bool { return slices.Contains(held, digest) }
	switch {
	case len(held) == 0 && len(served) == 0:
		v.ok("trust anchor", "DNSSEC is off, so there is none")
	case len(served) == 0:
		v.add("trust anchor", Problem, "DNSSEC is off, so whoever has this anchor refuses every answer", "remove it, or set dnssec.enabled")
	case len(held) == 0 && v.Folder != "":
		v.add("trust anchor", Problem, "the data folder has none, so commands do not validate", "restart the daemon, which writes it")
	case len(held) == 0: // none was named
	case !slices.ContainsFunc(served, isHeld):
		v.add("trust anchor", Problem, "it matches none of the zone's keys", replace+"; a new data folder has new keys")
	case !isHeld(served[0]):
		v.add("trust anchor", Warning, "it lacks the zone's newest KSK, and will fail when the rollover ends", replace)
	default:
		v.ok("trust anchor", "it matches the zone's newest KSK")
	}
}

func ask(ctx context.Context, network, address string, query *dns.Msg) (*dns.Msg, error) {
	if _, _, err := net.SplitHostPort(address); err != nil {
		address = net.JoinHostPort(strings.Trim(address, "[]"), "53")
	}
	reply, _, err := (&dns.Client{Net: network, Timeout: patience}).ExchangeContext(ctx, query, address)
	return reply, err
}

func question(name string, qtype uint16) *dns.Msg {
	return new(dns.Msg).SetQuestion(name, qtype).SetEdns0(1232, true)
}

func (v *visit) checkListener(ctx context.Context, about api.Registry, apex string) {
	for _, network := range []string{"udp", "tcp"} {
		reply, err := ask(ctx, network, v.Config.DNS, question(apex, dns.TypeSOA))
		if err == nil && len(reply.Answer) == 0 {
			err = fmt.Errorf("%s gives %s and no SOA for %s", v.Config.DNS, dns.RcodeToString[reply.Rcode], apex)
		}
		if err != nil {
			v.add("dns", Problem, fmt.Sprintf("over %s: %v", network, err), "see that this is an address in dns.listen, and that firewalls pass both UDP and TCP")
			return
		}
	}
	if reply, err := ask(ctx, "tcp", v.Config.DNS, question(apex, dns.TypeDNSKEY)); err == nil {
		v.checkSignatures(reply.Answer)
	}
	if err := v.validate(ctx, about, apex, v.Config.DNS); err != nil {
		v.add("dns", Problem, err.Error(), "compare the clocks, and see that this address is the same daemon's")
	} else {
		v.ok("dns", v.Config.DNS+" answers over UDP and TCP")
	}
}

func (v *visit) checkSignatures(keys []dns.RR) {
	for _, record := range keys {
		if signature, ok := record.(*dns.RRSIG); ok {
			if ends := time.Unix(int64(signature.Expiration), 0); ends.Sub(v.Now()) < signatureNotice {
				v.add("keys", Problem, "the signature of the zone's keys lasts only until "+ends.UTC().Format(time.RFC3339), "an edge gets new ones from its cluster, so bring it back in step; otherwise compare the clocks")
				return
			}
		}
	}
}

// validate looks a name up as a client would, from the daemon's own anchors. Whether
// there is such an agent does not matter, since a denial is signed too.
func (v *visit) validate(ctx context.Context, about api.Registry, apex, address string) error {
	ctx, cancel := context.WithTimeout(ctx, 2*patience)
	defer cancel()
	registry, err := client.New(client.Config{DNS: address, Zone: about.Zone, Subtree: about.Subtree, TrustAnchors: about.TrustAnchors})
	if err != nil {
		return err
	}
	defer registry.Close()
	// Under any other name there may be a delegation, which the look-up would follow.
	if _, err = registry.LookupAddr(ctx, strings.ToLower(rand.Text())+"."+apex); errors.Is(err, client.ErrNotFound) {
		return nil
	}
	return err
}

func (v *visit) checkForwarder(ctx context.Context, about api.Registry, apex string, forwarder netip.AddrPort) {
	address, query := forwarder.String(), question(apex, dns.TypeSOA)
	report := func(level Level, detail, advice string) { v.add("forwarder", level, address+" "+detail, advice) }
	reply, err := ask(ctx, "udp", address, query)
	switch {
	case err != nil:
		report(Problem, "does not answer: "+err.Error(), "start it, and let this machine query it")
	case reply.Rcode == dns.RcodeRefused:
		report(Problem, "refuses this machine", "allow it in the forwarder's access list, or run this from a client's machine")
	case reply.Rcode == dns.RcodeServerFailure:
		query.CheckingDisabled = true
		if reply, err = ask(ctx, "udp", address, query); err == nil && len(reply.Answer) > 0 {
			report(Problem, "reaches the zone but cannot validate it, so its trust anchor or its clock is wrong", reconfigure)
		} else {
			report(Problem, "cannot reach the daemon", "see that dns.listen has an address that it can reach, and "+reconfigure)
		}
	case len(reply.Answer) == 0:
		report(Problem, fmt.Sprintf("does not ask the daemon about %s (%s)", apex, dns.RcodeToString[reply.Rcode]), reconfigure)
	default:
		if err := v.validate(ctx, about, apex, address); err != nil {
			report(Problem, "gives answers that are not this registry's, or drops their signatures: "+err.Error(), reconfigure)
		} else if len(about.TrustAnchors) > 0 && !reply.AuthenticatedData {
			report(Warning, "forwards the zone but does not validate it", "turn its validation on, or have clients validate with the trust anchor")
		} else {
			v.ok("forwarder", address+" forwards the zone")
		}
	}
	if v.limits(forwarder.Addr()) {
		report(Warning, fmt.Sprintf("gets %d UDP replies a second for all its clients, unless it sends cookies", v.Settings.RateLimit.ResponsesPerSecond), "list it in rate_limit.exempt")
	}
}

func (v *visit) limits(address netip.Addr) bool {
	return v.Settings != nil && v.Settings.RateLimit.ResponsesPerSecond > 0 && !address.IsLoopback() &&
		!slices.ContainsFunc(v.Settings.RateLimit.Exempt, func(network netip.Prefix) bool { return network.Contains(address) })
}
