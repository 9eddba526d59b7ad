package client_test

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/nandad/nandad/client"
	"github.com/nandad/nandad/conf"
	"github.com/nandad/nandad/wire/api"
)

// newPeer returns a world that names itself by a proxy, which so sees all that a
// hop sends. The proxy asks for a certificate, and fails the test on any credential.
func newPeer(t *testing.T) *world {
	t.Helper()
	var w *world
	ready := make(chan struct{})
	front := httptest.NewUnstartedServer(http.HandlerFunc(func(rw http.ResponseWriter, r *http.Request) {
		if <-ready; len(r.TLS.PeerCertificates) > 0 {
			t.Errorf("a certificate went to %s", r.URL.Path)
		}
		w.ServeHTTP(rw, r)
	}))
	front.TLS, front.EnableHTTP2 = &tls.Config{ClientAuth: tls.RequestClientCert}, true
	front.StartTLS()
	t.Cleanup(front.Close)
	// As the daemon's own, the proxy's certificate is in the identity statement.
	w = newWorld(t, presentingAs(t, front), func(s *conf.Settings) { s.HTTPS.PublicURL, s.Health.Enabled = front.URL, false })
	close(ready)
	return w
}

// presentingAs gives a daemon a test server's certificate.
func presentingAs(t *testing.T, server *httptest.Server) func(*conf.Settings) {
	pair, file := server.TLS.Certificates[0], filepath.Join(t.TempDir(), "pair.pem")
	both := append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: pair.Certificate[0]}),
		pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: get(x509.MarshalPKCS8PrivateKey(pair.PrivateKey))})...)
	if err := os.WriteFile(file, both, 0o600); err != nil {
		t.Fatal(err)
	}
	return func(s *conf.Settings) { s.HTTPS.CertificateFile, s.HTTPS.KeyFile = file, file }
}

// newHome returns a world with no shop of its own.
func newHome(t *testing.T, changes ...func(*conf.Settings)) *world {
	t.Helper()
	w := newWorld(t, append(changes, func(s *conf.Settings) { s.Health.Enabled = false })...)
	w.forget(shop)
	return w
}

func (w *world) do(action api.Action, name string) {
	get(w.admin.Write(w.ctx, api.Write{Name: name, Action: action}))
}

func (w *world) forget(name string) {
	w.do(api.Revoke, name)
	w.do(api.Purge, name)
}

// entry returns one that points to w.
func (w *world) entry() api.Spec {
	said := get(w.admin.Identity(w.ctx))
	return api.Spec{Kind: "registry", AgentID: said.ID, Endpoint: said.URL}
}

func (w *world) failsSaying(r *client.Resolver, name, cause string) error {
	w.t.Helper()
	_, err := r.Resolve(w.ctx, name)
	if err == nil || !strings.Contains(err.Error(), cause) {
		w.t.Fatalf("got %v; want %q", err, cause)
	}
	return err
}

func (w *world) wasLeftAlone() {
	w.t.Helper()
	if got := w.asked(""); len(got) > 0 {
		w.t.Errorf("the other registry was asked for %q", got)
	}
}

// withoutDNSSEC lets a test put answers of its own in the DNS cache.
func withoutDNSSEC(s *conf.Settings) { s.DNSSEC.Enabled = false }

// imports makes the registry give another's line for the shop, by DNS and by HTTPS.
func (w *world) imports(line string) {
	answer := func(query *dns.Msg) *dns.Msg {
		reply := new(dns.Msg).SetReply(query)
		reply.Answer = txt(shopName, line)
		return reply
	}
	question := new(dns.Msg).SetQuestion(shopName, dns.TypeTXT)
	w.mu.Lock()
	w.answers[question.Question[0]] = answer(question)
	w.mu.Unlock()
	w.intercept("/dns-query", func(rw http.ResponseWriter, r *http.Request) {
		query := new(dns.Msg)
		if err := query.Unpack(get(io.ReadAll(r.Body))); err != nil {
			w.t.Error(err)
			return
		}
		reply := answer(query)
		if query.Question[0] != question.Question[0] {
			reply, _, _ = (&dns.Client{Net: "tcp"}).Exchange(query, w.direct.DNS)
		}
		_, _ = rw.Write(get(reply.Pack()))
	})
}
