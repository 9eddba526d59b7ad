//go:build interop && linux

package interop

import (
	"encoding/json"
	"net/netip"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/nandad/nandad/wire/api"
)

const (
	shop     = "shop.acme.agent."
	factsURL = "https://acme.example/facts.json"
)

// An endpoint is where a server listens.
type endpoint struct{ netip.AddrPort }

var portsTaken atomic.Uint32

// newEndpoint counts ports off: the namespace has no other user, and these lie
// below the ephemeral range, and above the last port that browsers and Node refuse.
func newEndpoint() endpoint { return at("127.0.0.1", uint16(10080+portsTaken.Add(1))) }

func at(ip string, port uint16) endpoint {
	return endpoint{netip.AddrPortFrom(netip.MustParseAddr(ip), port)}
}

func (e endpoint) port() string { return strconv.Itoa(int(e.Port())) }

// atForm is the notation of Knot, NSD and Unbound.
func (e endpoint) atForm() string { return e.Addr().String() + "@" + e.port() }

// args returns a command line for dig, kdig or delv.
func (e endpoint) args(rest string) []string {
	return append([]string{"@" + e.Addr().String(), "-p", e.port()}, strings.Fields(rest)...)
}

// exchange asks with RD and DO set, and again over TCP if it is told to.
func (e endpoint) exchange(name string, rrtype uint16) (*dns.Msg, error) {
	query := new(dns.Msg).SetQuestion(name, rrtype).SetEdns0(1232, true)
	client := dns.Client{Timeout: 10 * time.Second}
	reply, _, err := client.Exchange(query, e.String())
	if err == nil && reply.Truncated {
		client.Net = "tcp"
		reply, _, err = client.Exchange(query, e.String())
	}
	return reply, err
}

func (e endpoint) ask(t *testing.T, name string, rrtype uint16) *dns.Msg {
	t.Helper()
	reply, err := e.exchange(name, rrtype)
	check(t, err)
	return reply
}

func (e endpoint) serves(zone string) bool {
	reply, err := e.exchange(zone, dns.TypeSOA)
	return err == nil && len(reply.Answer) > 0
}

// line returns the text of a reply's TXT record, or "" if it has none.
func line(reply *dns.Msg) string {
	for _, record := range reply.Answer {
		if txt, ok := record.(*dns.TXT); ok {
			return unescape.Replace(strings.Join(txt.Txt, ""))
		}
	}
	return ""
}

var unescape = strings.NewReplacer(`\\`, `\`, `\"`, `"`)

// A daemon is the nandad binary, which keeps its ports across restarts.
type daemon struct {
	*process
	dns, dot, https endpoint
	data, config    string
}

// newDaemon takes settings in TOML, and does not start the daemon.
func newDaemon(t *testing.T, settings string) *daemon {
	return &daemon{
		dns: newEndpoint(), dot: newEndpoint(), https: newEndpoint(),
		data:   filepath.Join(t.TempDir(), "data"),
		config: tempFile(t, settings+"\n[outbound]\nmode = \"loopback\"\n"),
	}
}

func startDaemon(t *testing.T, settings string) *daemon {
	t.Helper()
	d := newDaemon(t, settings)
	d.serve(t)
	return d
}

func (d *daemon) serve(t *testing.T, flags ...string) {
	t.Helper()
	d.process = start(t, nandad, slices.Concat([]string{
		"serve", "--config", d.config, "--data", d.data,
		"--dns", d.dns.String(), "--dot", d.dot.String(), "--https", d.https.String(),
	}, flags)...)
	d.await("nandad is ready")
}

// command runs a client command against the daemon.
func (d *daemon) command(args ...string) string {
	d.t.Helper()
	return run(d.t, nandad, append(args, "--data", d.data)...)
}

// register returns the agent's signed line. Flags override the defaults.
func (d *daemon) register(name string, flags ...string) string {
	d.t.Helper()
	var agent api.Agent
	output := d.command(append([]string{"register", name, "--json", "--facts-url", factsURL}, flags...)...)
	check(d.t, json.Unmarshal([]byte(output), &agent))
	if agent.TXT == "" {
		d.t.Fatalf("no line in %s", output)
	}
	return agent.TXT
}

// registerAwkward gives shop a line of several strings, full of the
// characters that presentation format escapes, and too long for 512 bytes.
func (d *daemon) registerAwkward() string {
	d.t.Helper()
	return d.register(shop, "--facts-url", "https://acme.example/"+strings.Repeat(`"a\;\\(`, 50),
		"--endpoint", "https://shop.acme.example:8443/mcp", "--protocol", "mcp")
}

// longName returns a name of 255 bytes on the wire, made of one letter.
func longName(letter string) string {
	return strings.Repeat(strings.Repeat(letter, 63)+".", 3) + strings.Repeat(letter, 55) + ".agent."
}
