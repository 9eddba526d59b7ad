//go:build interop && linux

package interop

import (
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/miekg/dns"
)

// Validators are delv and Unbound, with the anchors that a daemon gave them.
type validators struct {
	t           *testing.T
	daemon      *daemon
	unbound     *peer
	delvAnchors string // a file
	shopLine    string
	rounds      int
}

func startValidators(t *testing.T) *validators {
	t.Helper()
	d := startDaemon(t, "dnssec.key_ttl = 2")
	v := &validators{t: t, daemon: d, shopLine: d.register(shop, "--ttl", "3")}
	v.unbound = startUnbound(t, startRoot(t), d.command("forwarder", "unbound"))
	v.delvAnchors = delvAnchors(t, d)
	return v
}

func delvAnchors(t *testing.T, d *daemon) string {
	t.Helper()
	return tempFile(t, regexp.MustCompile(`(?s)trust-anchors \{.*`).FindString(d.command("forwarder", "bind")))
}

func (v *validators) learnAnchors() {
	v.t.Helper()
	v.delvAnchors = delvAnchors(v.t, v.daemon)
	check(v.t, os.WriteFile(v.unbound.included, []byte(v.daemon.command("forwarder", "unbound")), 0o600))
	starts := func() int { return strings.Count(v.unbound.log(), "start of service") }
	before := starts()
	v.unbound.signal(syscall.SIGHUP)
	v.unbound.until("reloads", func() bool { return starts() > before })
}

func (v *validators) delv(anchors, name string) string {
	v.t.Helper()
	return run(v.t, "delv", append(v.daemon.dns.args("+root=agent "+name+" TXT"), "-a", anchors)...)
}

// validate wants a secure answer and a secure denial from each validator.
func (v *validators) validate() {
	v.t.Helper()
	v.rounds++
	absent := fmt.Sprintf("absent%d.agent.", v.rounds)
	checkReply(v.t, v.unbound.ask(v.t, shop, dns.TypeTXT), v.shopLine, true)
	checkReply(v.t, v.unbound.ask(v.t, absent, dns.TypeTXT), "", true)
	expect(v.t, v.delv(v.delvAnchors, shop), "; fully validated", "v=nanda1")
	expect(v.t, v.delv(v.delvAnchors, absent), "; negative response, fully validated")
	if v.t.Failed() {
		v.t.FailNow()
	}
}

func (v *validators) validateUntil(what string, done func() bool) {
	v.t.Helper()
	v.daemon.until(what, func() bool {
		v.validate()
		return done()
	})
}

// outlastCaches validates until all that is cached now has expired.
func (v *validators) outlastCaches() {
	v.t.Helper()
	end := time.Now().Add(4 * time.Second)
	v.validateUntil("outlasts the caches", func() bool { return time.Now().After(end) })
}

// keys returns the tags of the published keys that have the given flags.
func (v *validators) keys(flags uint16) (tags []uint16) {
	for _, record := range v.daemon.dns.ask(v.t, "agent.", dns.TypeDNSKEY).Answer {
		if key, ok := record.(*dns.DNSKEY); ok && key.Flags == flags {
			tags = append(tags, key.KeyTag())
		}
	}
	return tags
}

// roll validates throughout a rollover, and calls meanwhile once it has begun.
func (v *validators) roll(flags uint16, meanwhile func(), args ...string) {
	v.t.Helper()
	v.validate()
	old := v.keys(flags)
	v.daemon.command(append([]string{"rollover"}, args...)...)
	if during := v.keys(flags); len(old) != 1 || len(during) != 2 {
		v.t.Fatalf("keys went from %d to %d", old, during)
	}
	v.validate()
	meanwhile()
	v.validateUntil("removes the old key", func() bool { return !slices.Contains(v.keys(flags), old[0]) })
	v.outlastCaches()
	v.t.Logf("%d rounds of validation", v.rounds)
}

func TestInteropZSKRollover(t *testing.T) {
	t.Parallel()
	startValidators(t).roll(dns.ZONE, func() {}, "zsk")
}

func TestInteropKSKRollover(t *testing.T) {
	t.Parallel()
	v := startValidators(t)
	oldAnchors := v.delvAnchors
	v.roll(dns.ZONE|dns.SEP, func() {
		v.outlastCaches() // with the old anchor alone
		v.learnAnchors()
	}, "ksk", "--overlap", "12")
	expect(t, v.delv(oldAnchors, shop), "resolution failed", "!fully validated")
}

func TestInteropRestartKeepsValidating(t *testing.T) {
	t.Parallel()
	v := startValidators(t)
	v.validate()
	v.daemon.stop()
	v.daemon.serve(t)
	v.outlastCaches()
	v.roll(dns.ZONE, func() {
		v.daemon.kill()
		v.daemon.serve(t)
	}, "zsk")
}
