//go:build interop && linux

package interop

import (
	"fmt"
	"os"
	"regexp"
	"sync/atomic"
	"testing"

	"github.com/miekg/dns"
)

// A peer is another project's DNS server.
type peer struct {
	*process
	endpoint
	// included is the file that holds the output of `nandad forwarder`.
	included string
}

// shortTempDir is for Unix sockets, whose paths t.TempDir can make too long.
func shortTempDir(t *testing.T) string {
	t.Helper()
	dir, err := os.MkdirTemp("", "peer")
	check(t, err)
	t.Cleanup(func() { check(t, os.RemoveAll(dir)) })
	return dir
}

func startPeer(t *testing.T, listen endpoint, zone, program string, args ...string) *peer {
	t.Helper()
	p := &peer{process: start(t, program, args...), endpoint: listen}
	p.until("serves "+zone, func() bool { return listen.serves(zone) })
	return p
}

func startKnot(t *testing.T, listen endpoint, zone, config string) *peer {
	t.Helper()
	return startPeer(t, listen, zone, "knotd", "-c", tempFile(t, fmt.Sprintf(`
server:
  listen: %s
  rundir: %[2]s
  udp-workers: 1
  tcp-workers: 1
  background-workers: 1
database:
  storage: %[2]s
log:
  - target: stderr
    any: info
template:
  - id: default
    storage: %[2]s
%s`, listen.atForm(), shortTempDir(t), config)))
}

func startNSD(t *testing.T, zoneFile string) *peer {
	t.Helper()
	listen := newEndpoint()
	return startPeer(t, listen, "agent.", "nsd", "-d", "-c", tempFile(t, fmt.Sprintf(`
server:
  ip-address: %s
  username: ""
  database: ""
  pidfile: ""
  zonesdir: %[2]s
  xfrdir: %[2]s
  xfrdfile: %[2]s/xfrd
  zonelistfile: %[2]s/zones
remote-control:
  control-enable: no
zone:
  name: agent
  zonefile: %s
`, listen.atForm(), t.TempDir(), zoneFile)))
}

// A root is a signed root zone in which one NSEC record, from aero. to
// airbus., denies agent. for a day.
type root struct {
	endpoint
	anchor *dns.DS
	hints  string // a file
}

var rootsStarted atomic.Uint32

func startRoot(t *testing.T) root {
	t.Helper()
	listen := at(fmt.Sprintf("127.0.53.%d", rootsStarted.Add(1)), 53)
	hints := fmt.Sprintf(". 86400 NS ns.root.\nns.root. 86400 A %s\n", listen.Addr())
	zone := ". 86400 SOA ns.root. admin.root. 1 1800 900 604800 86400\n" + hints + "aero. 86400 TXT a\nairbus. 86400 TXT a\n"
	startKnot(t, listen, ".", "zone:\n  - domain: .\n    dnssec-signing: on\n    file: "+tempFile(t, zone)+"\n")
	return root{listen, keySigningDS(t, listen, "."), tempFile(t, hints)}
}

func keySigningDS(t *testing.T, server endpoint, zone string) *dns.DS {
	t.Helper()
	for _, record := range server.ask(t, zone, dns.TypeDNSKEY).Answer {
		if key, ok := record.(*dns.DNSKEY); ok && key.Flags&dns.SEP != 0 {
			return key.ToDS(dns.SHA256)
		}
	}
	t.Fatalf("%s has no key-signing key", zone)
	return nil
}

// The resolvers below get only what it takes to run under the mock root. All
// that concerns nandad is in forwarder.

func startUnbound(t *testing.T, root root, forwarder string) *peer {
	t.Helper()
	listen, included := newEndpoint(), tempFile(t, forwarder)
	p := startPeer(t, listen, ".", "unbound", "-d", "-c", tempFile(t, fmt.Sprintf(`
server:
  interface: %s
  username: ""
  chroot: ""
  pidfile: ""
  directory: %q
  use-syslog: no
  val-log-level: 2
  root-hints: %q
  trust-anchor: "%s"
  qname-minimisation: yes
  aggressive-nsec: yes
  harden-below-nxdomain: yes
include: %q
`, listen.atForm(), t.TempDir(), root.hints, root.anchor, included)))
	p.included = included
	return p
}

func startBIND(t *testing.T, root root, forwarder string) *peer {
	t.Helper()
	// The operator is told to copy this line from a comment.
	exemption := regexp.MustCompile(`validate-except .*`).FindString(forwarder)
	listen, ds := newEndpoint(), root.anchor
	return startPeer(t, listen, ".", "named", "-g", "-n", "1", "-c", tempFile(t, fmt.Sprintf(`
options {
  directory %q;
  pid-file none;
  session-keyfile none;
  listen-on port %d { 127.0.0.1; };
  listen-on-v6 { none; };
  dnssec-validation yes;
  qname-minimization strict;
  synth-from-dnssec yes;
  %s
};
controls { };
zone "." { type hint; file %q; };
trust-anchors { . static-ds %d %d %d %q; };
include %q;
`, t.TempDir(), listen.Port(), exemption, root.hints, ds.KeyTag, ds.Algorithm, ds.DigestType, ds.Digest, tempFile(t, forwarder))))
}

func startDnsmasq(t *testing.T, root root, forwarder string) *peer {
	t.Helper()
	// dnsmasq does not recurse, and caches only what a resolver tells it.
	upstream := startUnbound(t, root, "do-not-query-localhost: no")
	listen, ds := newEndpoint(), root.anchor
	return startPeer(t, listen, ".", "dnsmasq", "--no-daemon", "--conf-file="+tempFile(t, fmt.Sprintf(`
port=%d
listen-address=127.0.0.1
bind-interfaces
no-resolv
no-hosts
server=127.0.0.1#%d
dnssec
trust-anchor=.,%d,%d,%d,%s
conf-file=%s
`, listen.Port(), upstream.Port(), ds.KeyTag, ds.Algorithm, ds.DigestType, ds.Digest, tempFile(t, forwarder))))
}
