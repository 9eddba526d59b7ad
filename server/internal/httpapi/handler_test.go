package httpapi

import (
	"context"
	"encoding/base64"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/nandad/nandad/server/internal/fixture"
)

func TestEveryRouteChecksAccess(t *testing.T) {
	t.Parallel()
	query := fixture.Pack(t, fixture.Query("agent", dns.TypeSOA))
	type example struct {
		public       bool
		target, body string
	}
	examples := map[string]example{
		"GET /v1/agents/{name}":           {true, shopPath, ""},
		"PUT /v1/agents/{name}":           {false, shopPath, spec},
		"DELETE /v1/agents/{name}":        {false, "/v1/agents/agent://acme.com/x/doomed", ""},
		"POST /v1/agents/{name}/{action}": {false, shopPath + "/suspend", ""},
		"POST /v1/batch":                  {false, "/v1/batch", `{"writes": [{"agent_name": "@new", "endpoint": "https://e.example"}]}`},
		"GET /v1/export":                  {false, "/v1/export", ""},
		"GET /v1/registry":                {true, "/v1/registry", ""},
		"POST /v1/rollover":               {false, "/v1/rollover", `{"role": "zsk"}`},
		"GET /dns-query":                  {true, "/dns-query?dns=" + base64.RawURLEncoding.EncodeToString(query), ""},
		"POST /dns-query":                 {true, "/dns-query", string(query)},
		"GET /healthz":                    {true, "/healthz", ""},
		"GET /readyz":                     {true, "/readyz", ""},
		"GET /metrics":                    {true, "/metrics", ""},
	}
	strangers := []string{
		"Accept: */*", "Authorization:", "Authorization: Bearer", "Authorization: " + token, "Authorization: Basic " + token,
		admin + "4", admin[:len(admin)-1], strings.ToUpper(admin), "Cookie: token=" + token,
	}
	h := newHarness(t)
	fixture.Write(t, h.Registry, fixture.Put("@shop", "shop"), fixture.Put("@acme.com:doomed", "doomed"))
	for _, rt := range h.routes() {
		e, listed := examples[rt.method+" "+rt.path]
		if !listed {
			t.Fatalf("say in this table who may use %s %s", rt.method, rt.path)
		}
		line, want := rt.method+" "+e.target, http.StatusUnauthorized
		if e.public {
			want = http.StatusOK
		}
		const contentType = "Content-Type: " + dnsMessageType
		for _, stranger := range strangers {
			if w := h.expect(want, line, e.body, stranger, contentType); (w.Header().Get("WWW-Authenticate") == "") != e.public {
				t.Errorf("%s: headers %v", line, w.Header())
			}
		}
		if rt.method == http.MethodGet {
			h.expect(want, "HEAD "+e.target, "")
		}
		h.expect(http.StatusOK, line, e.body, admin, contentType)
		if allow := h.expect(http.StatusMethodNotAllowed, "PATCH "+e.target, "", admin).Header().Get("Allow"); !slices.Contains(strings.Split(allow, ", "), rt.method) {
			t.Errorf("%s: Allow is %q", line, allow)
		}
	}
	if len(examples) != len(h.routes()) {
		t.Error("the table has a route that the handler lacks")
	}
	h.expect(http.StatusOK, "GET /v1/export", "", "authorization: bearer  "+token)
	h.expect(http.StatusNotFound, "GET /v2", "", admin)
}

func TestAnEmptyTokenAdmitsNobody(t *testing.T) {
	t.Parallel()
	h := newHarness(t)
	h.AdminToken = ""
	h.expect(http.StatusUnauthorized, "GET /v1/export", "", "Authorization: Bearer")
}

// net/http cancels a request whose client has closed its sending side.
func TestACancelledWriteIsNotAcknowledged(t *testing.T) {
	t.Parallel()
	h := newHarness(t)
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	for i := range 30 { // whether it is stored is a race
		name := fmt.Sprint("@bot", i)
		w := h.serve(newRequest("PUT /v1/agents/"+name, spec, admin).WithContext(ctx))
		if _, err := h.Registry.Agent(t.Context(), name); (err == nil) != (w.Code < 300) {
			t.Fatalf("status %d, but looking it up gives error %v", w.Code, err)
		}
	}
}

func TestMetricsNameRoutesAndNotPaths(t *testing.T) {
	t.Parallel()
	h := newHarness(t)
	h.expect(http.StatusNotFound, "GET "+shopPath, "")
	metrics := h.expect(http.StatusOK, "GET /metrics", "").Body.String()
	if !strings.Contains(metrics, `nandad_http_requests_total{code="404",route="GET /v1/agents/{name}"} 1`) || strings.Contains(metrics, "shop") {
		t.Error(metrics)
	}
}

func TestDNSOverHTTPS(t *testing.T) {
	t.Parallel()
	h := newHarness(t)
	fixture.Write(t, h.Registry, fixture.Put("@shop", "shop"))
	const post, contentType = "POST /dns-query", "Content-Type: " + dnsMessageType
	for name, want := range map[string]struct{ records, maxAge int }{"shop.agent": {2, 300}, "absent.agent": {4, 1}, "example": {0, 0}} {
		query := fixture.Pack(t, fixture.Secure(name, dns.TypeTXT))
		for _, line := range []string{post, "GET /dns-query?dns=" + base64.URLEncoding.EncodeToString(query)} {
			w := h.expect(http.StatusOK, line, string(query), contentType)
			if reply := fixture.Unpack(t, w.Body.Bytes()); len(reply.Answer)+len(reply.Ns) != want.records ||
				w.Header().Get("Cache-Control") != fmt.Sprint("max-age=", want.maxAge) || w.Header().Get("Content-Type") != dnsMessageType {
				t.Errorf("%s: %v\n%v", line, w.Header(), reply)
			}
		}
	}
	h.expect(http.StatusBadRequest, "GET /dns-query", "")
	h.expect(http.StatusBadRequest, "GET /dns-query?dns=!", "")
	h.expect(http.StatusBadRequest, post, "short", contentType)
	h.expect(http.StatusUnsupportedMediaType, post, "{}", "Content-Type: application/json")
	h.expect(http.StatusRequestEntityTooLarge, post, strings.Repeat("\x00", 1<<16), contentType)
}
