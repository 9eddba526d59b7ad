package certs_test

import (
	"crypto/x509"
	"encoding/pem"
	"net/http"
	"net/url"
	"testing"

	"github.com/nandad/nandad/server/internal/fixture"
	"github.com/nandad/nandad/server/internal/testbed"
	"github.com/nandad/nandad/wire/api"
)

const (
	askToken = "POST /api/v1/token"
	order    = "POST /v1/certificates"
	spec     = `{"endpoint": "https://agents.example/a"}`
)

func pathOf(name string) string { return "/v1/agents/" + url.PathEscape(name) }

// certified registers an agent, and returns a caller with its first certificate.
func certified(owner *testbed.Caller, name string) (*testbed.Caller, api.Certificate) {
	owner.Expect(http.StatusCreated, "PUT "+pathOf(name), spec)
	return owner.Certify(name)
}

func parse(t *testing.T, text string) *x509.Certificate {
	t.Helper()
	block, _ := pem.Decode([]byte(text))
	if block == nil {
		t.Fatalf("%q is not PEM", text)
	}
	certificate, err := x509.ParseCertificate(block.Bytes)
	fixture.Must(t, err)
	return certificate
}

func TestACertificateGetsATokenThatManagesItsAgent(t *testing.T) {
	d := testbed.Start(t)
	shop, _ := certified(d.Operator, "@acme:shop")
	shop.TaskToken("").Expect(http.StatusForbidden, "POST "+pathOf("@acme:shop")+"/suspend", "")
	shop.TaskToken("scope=agent:manage").Expect(http.StatusOK, "POST "+pathOf("@acme:shop")+"/revoke", "")
	shop.Expect(http.StatusForbidden, askToken, "").Says("revoked")
}
