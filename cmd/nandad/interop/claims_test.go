//go:build interop && linux

package interop

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/nandad/nandad/wire/api"
)

// A dnsHost is Knot, serving the domains below example. to Unbound.
type dnsHost struct {
	*peer
	file, zone string
	serial     uint32
}

func startDNSHost(t *testing.T) *dnsHost {
	h := &dnsHost{file: tempFile(t, ""), zone: "@ 1 NS ns\nns 1 A 127.0.0.1\n"}
	h.write(t)
	h.peer = startKnot(t, newEndpoint(), "example.", "zone:\n  - domain: example.\n    file: "+h.file+"\n")
	return h
}

// write keeps denials out of Unbound's cache.
func (h *dnsHost) write(t *testing.T) {
	h.serial++
	check(t, os.WriteFile(h.file, fmt.Appendf(nil, "$ORIGIN example.\n@ 0 SOA ns admin %d 1800 900 604800 0\n%s", h.serial, h.zone), 0o600))
}

func (h *dnsHost) publish(t *testing.T, records ...string) {
	t.Helper()
	h.zone += strings.Join(records, "\n") + "\n"
	h.write(t)
	// Knot goes by the second in which the file was changed.
	check(t, os.Chtimes(h.file, time.Time{}, time.Now().Add(time.Duration(h.serial)*time.Second)))
	h.signal(syscall.SIGHUP)
	h.until("loads the zone", func() bool {
		answer := h.ask(t, "example.", dns.TypeSOA).Answer
		return len(answer) > 0 && answer[0].(*dns.SOA).Serial == h.serial
	})
}

func TestInteropClaimsThroughUnbound(t *testing.T) {
	t.Parallel()
	host := startDNSHost(t)
	// The root denies example., which is unsigned. broken. has no such exemption.
	unbound := startUnbound(t, startRoot(t), fmt.Sprintf(`
server:
  do-not-query-localhost: no
  domain-insecure: example
stub-zone:
  name: example
  stub-addr: %[1]s
stub-zone:
  name: broken
  stub-addr: %[1]s
`, host.atForm()))
	// Nothing listens at the first.
	d := startDaemon(t, fmt.Sprintf("[claims]\nresolvers = [%q, %q]\n[discovery]\nrequests_per_second = 1000", newEndpoint(), unbound.endpoint))
	send := func(method, path, secret, body string) string {
		args := []string{"-sS", "--cacert", filepath.Join(d.data, "ca.pem"), "-X", method, "-d", body, "https://" + d.https.String() + path}
		if secret != "" {
			args = append(args, "-H", "Authorization: Bearer "+secret)
		}
		return run(t, "curl", args...)
	}

	for _, test := range []struct {
		domain string
		// HOST and VALUE stand for the challenge's.
		records []string
		says    []string
	}{
		{"plain.example", []string{`HOST. 1 TXT "VALUE"`}, nil},
		{"split.example", []string{`HOST. 1 TXT "" "VALUE" ""`}, nil},
		{"alias.example", []string{"HOST. 1 CNAME one.proofs", "one.proofs 1 CNAME two.proofs", `two.proofs 1 TXT "VALUE"`}, nil},
		{"large.example", []string{`HOST. 1 TXT "VALUE"`, "HOST. 1 TXT" + strings.Repeat(" "+strings.Repeat("x", 250), 8)}, nil},
		{"absent.example", nil, []string{"NXDOMAIN", unbound.String()}},
		{"empty.example", []string{"HOST. 1 A 192.0.2.1"}, []string{"has no TXT record"}},
		{"quoted.example", []string{`HOST. 1 TXT "\"VALUE\""`, `HOST. 1 TXT "private"`}, []string{"quotes or spaces", "!private"}},
		{"twice.example", []string{`HOST.twice 1 TXT "VALUE"`}, []string{"twice.example.twice.example"}},
		{"dangling.example", []string{"HOST. 1 CNAME gone.proofs"}, []string{"a CNAME to gone.proofs.example", "NXDOMAIN"}},
		{"lame.broken", nil, []string{"could not be reached", "SERVFAIL"}},
	} {
		var challenge api.Challenge
		check(t, json.Unmarshal([]byte(send("POST", "/api/v1/dns/challenge", "", `{"domain": "`+test.domain+`"}`)), &challenge))
		host.publish(t, strings.NewReplacer("HOST", challenge.TXTHost, "VALUE", challenge.TXTRecord).Replace(strings.Join(test.records, "\n")))
		verdict := send("POST", "/api/v1/dns/challenge/"+challenge.ID+"/verify", challenge.Secret, "")
		write := send("PUT", "/v1/agents/@"+test.domain+":shop", challenge.Secret, `{"facts_url": "`+factsURL+`"}`)
		if test.says == nil {
			expect(t, verdict, `"verified":true`)
			expect(t, write, `"status":"active"`)
		} else {
			expect(t, verdict, test.says...)
			expect(t, write, "holds no domain")
		}
	}
}
