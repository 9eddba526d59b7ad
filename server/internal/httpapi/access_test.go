package httpapi

import (
	"encoding/base64"
	"maps"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/nandad/nandad/conf"
	"github.com/nandad/nandad/facts/did"
	"github.com/nandad/nandad/server/internal/fixture"
	"github.com/nandad/nandad/server/internal/search"
	"github.com/nandad/nandad/server/internal/throttle"
	"github.com/nandad/nandad/wire/api"
)

type example struct {
	level        access
	target, body string
}

// examples stocks the registry, and returns a request that succeeds for each route.
func (h *harness) examples() map[string]example {
	t, auditor := h.t, fixture.NewIssuer("auditor")
	fixture.Write(t, h.Registry, fixture.Put("@shop", "shop"), fixture.Put("@acme.com:doomed", "doomed"))
	h.expect(http.StatusCreated, "PUT /v1/facts/@bot", plain, admin)
	statement := string(auditor.Attest(t, time.Now(), "urn:agent:bot", "sell"))
	digest := decode[api.Statement](h, h.expect(http.StatusOK, "POST /v1/statements", statement, admin)).Digest
	query := fixture.Pack(t, fixture.Query("agent", dns.TypeSOA))
	keyID, _ := h.Registry.SigningKey()
	return map[string]example{
		"GET /v1/agents/{name}":           {anyone, shopPath, ""},
		"PUT /v1/agents/{name}":           {operator, shopPath, spec},
		"DELETE /v1/agents/{name}":        {operator, "/v1/agents/agent://acme.com/x/doomed", ""},
		"POST /v1/agents/{name}/{action}": {operator, shopPath + "/suspend", ""},
		"POST /v1/batch":                  {operator, "/v1/batch", `{"writes": [{"agent_name": "@new", "endpoint": "https://e.example"}]}`},
		"GET /v1/export":                  {operator, "/v1/export", ""},
		"GET /v1/registry":                {anyone, "/v1/registry", ""},
		"POST /v1/rollover":               {operator, "/v1/rollover", `{"role": "zsk"}`},
		"POST /v1/keys":                   {operator, "/v1/keys", `{"agent_name": "@bot", "public_key": "` + did.EncodeMultikey(auditor.Public) + `"}`},
		"DELETE /v1/keys/{kid}":           {operator, "/v1/keys/" + keyID, ""},

		"GET /v1/facts/{name}":             {anyone, "/v1/facts/urn:agent:bot", ""},
		"PUT /v1/facts/{name}":             {operator, "/v1/facts/@shop", plain},
		"DELETE /v1/facts/{name}":          {operator, "/v1/facts/@shop", ""},
		"POST /v1/facts":                   {operator, "/v1/facts", `{"writes": [{"agent_name": "@new", "facts": ` + plain + `}]}`},
		"GET /v1/cards/{name}":             {anyone, "/v1/cards/@bot", ""},
		"GET /contexts/agentfacts-v1.json": {anyone, "/contexts/agentfacts-v1.json", ""},
		"GET /schemas/agentfacts-v1.json":  {anyone, "/schemas/agentfacts-v1.json", ""},
		"GET /.well-known/did.json":        {anyone, "/.well-known/did.json", ""},
		"GET /did.json":                    {anyone, "/did.json", ""},
		"GET /agents/{path...}":            {anyone, "/agents/bot/did.json", ""},
		"GET /v1/status/{list}/{page}":     {anyone, "/v1/status/revocation/0", ""},
		"GET /v1/watch":                    {anyone, "/v1/watch", ""},

		"GET /v1/attestations/{name}":    {anyone, "/v1/attestations/@bot", ""},
		"POST /v1/statements":            {operator, "/v1/statements", statement},
		"DELETE /v1/statements/{digest}": {operator, "/v1/statements/" + digest, ""},
		"POST /v1/revocations":           {metered, "/v1/revocations", string(auditor.Revoke(t, time.Now(), digest))},
		"GET /v1/trust/{name}":           {metered, "/v1/trust/@bot", ""},

		"GET /v1/agents":              {metered, "/v1/agents?q=shop", ""},
		"GET /rdap/domain/{name}":     {metered, "/rdap/domain/bot.agent", ""},
		"GET /rdap/nameserver/{name}": {metered, "/rdap/nameserver/ns1.agent", ""},
		"GET /rdap/help":              {anyone, "/rdap/help", ""},

		"GET /dns-query":  {anyone, "/dns-query?dns=" + base64.RawURLEncoding.EncodeToString(query), ""},
		"POST /dns-query": {anyone, "/dns-query", string(query)},
		"GET /healthz":    {anyone, "/healthz", ""},
		"GET /readyz":     {anyone, "/readyz", ""},
		"GET /metrics":    {anyone, "/metrics", ""},
	}
}

func (h *harness) startSearch() {
	h.Search = search.New(h.Registry)
	stopped := make(chan struct{})
	go func() {
		defer close(stopped)
		h.Search.Run(h.t.Context())
	}()
	h.t.Cleanup(func() { <-stopped })
	fixture.Await(h.t, "the index is built", func() bool { return h.serve(newRequest("GET /v1/agents", "", admin)).Code == http.StatusOK })
}

func TestEveryRouteChecksAccess(t *testing.T) {
	t.Parallel()
	strangers := []string{
		"Accept: */*", "Authorization:", "Authorization: Bearer", "Authorization: " + token, "Authorization: Basic " + token,
		admin + "4", admin[:len(admin)-1], strings.ToUpper(admin), "Cookie: token=" + token,
	}
	const contentType = "Content-Type: " + dnsMessageType
	h := newHarness(t, func(s *conf.Settings) { s.Discovery.RequestsPerSecond = 1 })
	h.startSearch()
	examples := h.examples()
	for _, rt := range h.routes() {
		e, listed := examples[rt.method+" "+rt.path]
		if !listed {
			t.Fatalf("say in this table who may use %s %s", rt.method, rt.path)
		}
		line := rt.method + " " + e.target
		h.rate = throttle.NewNetworks(1)
		codes := map[int]bool{}
		for _, stranger := range strangers {
			w := h.serve(newRequest(line, e.body, stranger, contentType))
			if codes[w.Code] = true; (w.Header().Get("WWW-Authenticate") != "") != (w.Code == http.StatusUnauthorized) ||
				(w.Header().Get("Retry-After") != "") != (w.Code == http.StatusTooManyRequests) {
				t.Errorf("%s: %d with headers %v", line, w.Code, w.Header())
			}
		}
		want := map[access][]int{anyone: {http.StatusOK}, metered: {http.StatusOK, http.StatusTooManyRequests}, operator: {http.StatusUnauthorized}}[e.level]
		if got := slices.Sorted(maps.Keys(codes)); !slices.Equal(got, want) {
			t.Errorf("%s: strangers got %v, want %v", line, got, want)
		}
		h.expect(http.StatusOK, line, e.body, admin, contentType)
		if h.rate = throttle.NewNetworks(1); rt.method == http.MethodGet {
			h.expect(want[0], "HEAD "+e.target, "")
		}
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
