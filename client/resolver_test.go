package client_test

import (
	"errors"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/nandad/nandad/client"
	"github.com/nandad/nandad/conf"
	"github.com/nandad/nandad/facts/trust"
	"github.com/nandad/nandad/wire/api"
)

func TestResolveByEveryRoute(t *testing.T) {
	w := newWorld(t)
	for route, config := range map[string]client.Config{
		"both":                 {Server: w.direct.Server, DNS: w.direct.DNS, TrustAnchors: w.direct.TrustAnchors},
		"DNS and an anchor":    {DNS: w.direct.DNS, TrustAnchors: w.direct.TrustAnchors},
		"HTTPS with no anchor": {Server: w.direct.Server},
	} {
		config.CA = w.direct.CA
		got := w.resolves(w.resolverOf(config, client.Policy{}), "urn:agent:ACME:shop")
		steps := []client.Step{client.StepAddr, client.StepStatus, client.StepFacts, client.StepTrust, client.StepEndpoint}
		if got.Endpoint != shopEndpoint || got.FactsIssuer != w.shop.Issuer || !slices.Equal(got.Steps, steps) ||
			got.Addr.DNSSEC != (config.TrustAnchors != nil) || got.StatusUnknown || got.Trust.Score != 0 {
			t.Errorf("%s: got %+v", route, got)
		}
	}
}

func TestAgentsWithoutFacts(t *testing.T) {
	const router = "https://router.example"
	w := newWorld(t)
	r := w.resolver(polling)
	w.put("@routed", api.Spec{AdaptiveRouterURL: router})
	w.put("@other", api.Spec{Endpoint: shopEndpoint, AdaptiveRouterURL: router, Kind: "registry", Status: api.Deprecated, Sunset: "2099-01-31"})
	if got := w.resolves(r, "@routed"); got.Endpoint != router || got.Facts != nil {
		t.Errorf("got %+v", got)
	}
	if got := w.resolves(r, "@other"); got.Endpoint != shopEndpoint || got.Router != router || got.Addr.Kind != "registry" || got.Addr.Sunset == "" {
		t.Errorf("got %+v", got)
	}
	w.refuses(r, "@nobody", client.StepAddr, client.ErrNotFound)
}

func TestLookupsShareFetchesAndThenMakeNone(t *testing.T) {
	w := newWorld(t)
	auditor := newParty(1)
	w.attest(auditor, trust.Claims{Skills: []string{"checkout"}})
	policy := watching
	policy.Trust.Issuers = []string{auditor.id}
	r := w.resolver(policy)
	var crowd sync.WaitGroup
	for range 20 {
		crowd.Go(func() {
			if _, err := r.Resolve(w.ctx, shop); err != nil {
				t.Error(err)
			}
		})
	}
	crowd.Wait()
	cold := w.asked("")
	if slices.Sort(cold); len(slices.Compact(slices.Clone(cold))) != len(cold) {
		t.Errorf("something was asked for twice: %q", cold)
	}
	if err := r.Check(w.ctx, w.resolves(r, shop)); err != nil {
		t.Error(err)
	}
	if warm := w.asked(""); len(warm) > 0 {
		t.Errorf("a warm resolver asked for %q", warm)
	}
}

func TestLiveStreamStandsInForPolling(t *testing.T) {
	w := newWorld(t)
	r := w.resolver(client.Policy{PollInterval: 10 * time.Millisecond})
	var err error
	w.eventually(func() bool {
		w.asked("")
		time.Sleep(50 * time.Millisecond)
		_, err = r.Resolve(w.ctx, shop)
		return err == nil && len(w.asked("")) == 0
	}, &err)
}

func TestNothingIsCachedPastTheShortestTTL(t *testing.T) {
	w := newWorld(t)
	w.publish(shop, []byte(`{"label": "Shop", "endpoints": {"rotating": [{"url": "https://a.example", "ttl": 1}]}}`))
	r := w.resolver(polling)
	first := w.resolves(r, shop)
	if first.Endpoint != "https://a.example" || time.Until(first.Expires) > time.Second {
		t.Fatalf("got %+v", first)
	}
	w.publish(shop, []byte(shopCard))
	time.Sleep(time.Until(first.Expires))
	if got := w.resolves(r, shop); got.Endpoint != shopEndpoint {
		t.Errorf("got %s", got.Endpoint)
	}
	if err := r.Check(w.ctx, first); !errors.Is(err, client.ErrSuperseded) {
		t.Errorf("got %v", err)
	}
}

func TestEventsOutdateCaches(t *testing.T) {
	const moved = "https://moved.example"
	for name, change := range map[string]func(*world){
		"facts":     func(w *world) { w.publish(shop, []byte(strings.Replace(shopCard, shopEndpoint, moved, 1))) },
		"AgentAddr": func(w *world) { w.put(shop, api.Spec{Endpoint: moved}) },
	} {
		t.Run(name, func(t *testing.T) {
			// The events then name no agent.
			w := newWorld(t, func(s *conf.Settings) { s.Discovery.Enabled = false })
			r := w.resolver(watching)
			guarded := w.guard(r, w.resolves(r, shop))
			change(w)
			w.endsWith(guarded, client.ErrSuperseded)
			if got := w.resolves(r, shop); got.Endpoint != moved {
				t.Errorf("got %s", got.Endpoint)
			}
		})
	}
}

func TestRollback(t *testing.T) {
	w := newWorld(t)
	w.put(shop, api.Spec{Endpoint: "https://old.example", TTL: new(uint32(0))})
	r := w.resolver(polling)
	w.resolves(r, shop)
	question := dns.Question{Name: shopName, Qtype: dns.TypeTXT, Qclass: dns.ClassINET}
	remember := func(answer *dns.Msg) (old *dns.Msg) {
		w.mu.Lock()
		defer w.mu.Unlock()
		old, w.answers[question] = w.answers[question], answer
		return old
	}
	old := remember(nil)
	w.put(shop, api.Spec{Endpoint: shopEndpoint, TTL: new(uint32(0))})
	w.resolves(r, shop)

	remember(old)
	if got := w.resolves(r, shop); got.Endpoint != shopEndpoint {
		t.Errorf("a stale cache gave %s", got.Endpoint)
	}
	w.intercept("/dns-query", serve(get(old.Pack()), http.Header{}))
	w.refuses(r, shop, client.StepAddr, client.ErrRollback)
}

func TestBadPolicies(t *testing.T) {
	c := newClient(t, client.Config{DNS: "127.0.0.1:1"})
	for cause, policy := range map[string]client.Policy{
		"above zero":      {PollInterval: -1},
		"at most half":    {PollInterval: time.Second, MaxStatusAge: time.Second},
		"needs an issuer": {Trust: trust.Policy{Compliance: []string{"SOC2"}}},
		"cannot be met":   {Trust: trust.Policy{Issuers: []string{newParty(1).id}, Threshold: 2}},
		"stopping at":     {Trust: trust.Policy{Issuers: []string{newParty(1).id}}, AddrOnly: true},
	} {
		policy.NoWatch = true
		if _, err := client.NewResolver(c, policy); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want %q", err, cause)
		}
	}
}

func TestCloseEndsGuards(t *testing.T) {
	w := newWorld(t)
	r := w.resolver(watching)
	res := w.resolves(r, shop)
	guarded := w.guard(r, res)
	r.Close()
	<-guarded.Done()
	if r.Check(w.ctx, res) == nil || r.Check(w.ctx, &client.Resolution{}) == nil {
		t.Error("a closed resolver vouched for a resolution")
	}
}
