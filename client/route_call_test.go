package client_test

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/nandad/nandad/client"
	"github.com/nandad/nandad/conf"
	"github.com/nandad/nandad/wire/api"
	"github.com/nandad/nandad/wire/routing"
)

// routedEndpoint serves handler to those with a route token for the scanner.
func (n *town) routedEndpoint(admission client.Admission, handler http.HandlerFunc) *httptest.Server {
	server := httptest.NewUnstartedServer(nil)
	admission.Name, admission.Endpoint = scan, "http://"+server.Listener.Addr().String()
	server.Config.Handler = get(n.resolver(polling).Admit(admission, handler))
	server.Start()
	n.t.Cleanup(server.Close)
	return server
}

func (n *town) offerInOrder(policy string, urls ...string) {
	n.offer(scan, fmt.Sprintf(`"static": [{"url": %q, "location": "DE", "weight": 2}, %q], "adaptive_router": {"policies": [%q]}`, urls[0], urls[1], policy))
}

func TestACallMovesOnOnlyIfNothingWasSent(t *testing.T) {
	n := newTown(t)
	var spared atomic.Int32
	best := n.routedEndpoint(client.Admission{}, func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) })
	spare := n.routedEndpoint(client.Admission{}, func(w http.ResponseWriter, r *http.Request) { spared.Add(1); echoing(w, r) })
	n.offerInOrder("geo", best.URL, spare.URL)
	caller := n.caller(polling)
	if err := caller.CallAgent(n.ctx, scan, http.MethodPost, "/", "order", nil); err == nil || spared.Load() > 0 {
		t.Fatalf("a request that had arrived was sent again: %v", err)
	}

	best.Close()
	silent := get(net.Listen("tcp", "127.0.0.1:0")) // It never starts its handshake.
	defer silent.Close()
	for _, first := range []string{best.URL, "https://" + silent.Addr().String(), "wss://other.example"} {
		n.offerInOrder("geo", first, spare.URL)
		var got echo
		if err := n.caller(polling).CallAgent(n.ctx, scan, http.MethodPost, "/", "order", &got); err != nil || got.Body != `"order"` || got.Caller.Name != buyerURN {
			t.Errorf("after %s: got %+v, %v", first, got, err)
		}
	}
}

func TestACallWithNoRouterTriesTheDeclaredEndpointsInOrder(t *testing.T) {
	n := newTown(t)
	serve := func(name string) *httptest.Server {
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintf(w, "%q", name) }))
		t.Cleanup(server.Close)
		return server
	}
	first, second := serve("first"), serve("second")
	n.offer(scan, fmt.Sprintf(`"static": ["did:example:scan", %q], "rotating": [%q]`, first.URL, second.URL))
	for _, want := range []string{"first", "second"} {
		var got string
		if err := n.caller(polling).CallAgent(n.ctx, scan, http.MethodGet, "/", nil, &got); err != nil || got != want {
			t.Errorf("got %q, %v, want %q", got, err, want)
		}
		first.Close()
	}
}

func TestACallGoesByTheRouterThatTheRecordNames(t *testing.T) {
	n := newTown(t)
	endpoint := n.routedEndpoint(client.Admission{}, echoing)
	call := func() error { return n.caller(polling).CallAgent(n.ctx, scan, http.MethodGet, "/", nil, nil) }
	n.put(scan, api.Spec{Endpoint: endpoint.URL})
	if err := call(); codeOf(err) != http.StatusForbidden {
		t.Errorf("with no router: %v", err)
	}
	n.put(scan, api.Spec{Endpoint: endpoint.URL, AdaptiveRouterURL: n.direct.Server + "/resolve"})
	if err := call(); err != nil {
		t.Error(err)
	}
	get(n.admin.ReportEndpoint(n.ctx, scan, api.LoadReport{URL: endpoint.URL, Drain: new(true)}))
	if err := call(); !says(err, "drained") {
		t.Error(err)
	}
}

func TestARouteTokenIsBoundAndHidden(t *testing.T) {
	n := newTown(t)
	const here, there = "https://de.example", "http://us.example"
	n.offer(scan, scanEndpoints)
	n.offer(billing, scanEndpoints)
	r := n.resolver(polling)
	found := n.routes(r, fromDE, "de us", false)
	var cause error
	handler := get(r.Admit(client.Admission{Name: scan, Endpoint: here, Anonymous: true, Refused: func(_ *http.Request, err error) { cause = err }},
		http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			_, known := client.CallerFrom(r.Context())
			fmt.Fprint(w, r.RequestURI, " ", r.URL, " ", r.Header.Get(routing.TokenHeader), known)
		})))
	show := func(target, header string) *httptest.ResponseRecorder {
		reply, request := httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, target, nil)
		request.Header.Set(routing.TokenHeader, header)
		handler.ServeHTTP(reply, request)
		return reply
	}
	for _, reply := range []*httptest.ResponseRecorder{show("/p?b=%2f&a", found.Token), show("/p?b=%2f&route_token="+found.Token+"&a", "")} {
		if got := reply.Body.String(); got != "/p?b=%2f&a /p?b=%2f&a false" {
			t.Errorf("got %s, for %v", got, cause)
		}
	}

	genuine := routing.Token{Issuer: n.direct.Server, Name: found.Name, StatusIndex: found.StatusIndex, Endpoint: here, Expires: found.Fallback.ValidUntil}
	stranger := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	for token, want := range map[string]string{
		"":                       "needs a valid",
		found.Endpoints[1].Token: there,
		get(r.Route(n.ctx, billing, fromDE)).Token: "another agent",
		get(genuine.Sign(found.KeyID, stranger)):   "does not verify",
		get(genuine.Sign("unknown", stranger)):     "not valid",
		n.token(scan):                              "not a route token",
	} {
		if reply := show("/", token); reply.Code != http.StatusForbidden || !says(cause, want) || strings.Contains(reply.Body.String(), there) {
			t.Errorf("got %d for %v, want %q", reply.Code, cause, want)
		}
	}
	get(n.admin.Write(n.ctx, api.Write{Name: scan, Action: api.Revoke}))
	n.eventually(func() bool {
		return show("/", found.Token).Code == http.StatusForbidden && errors.Is(cause, client.ErrRevoked)
	}, &cause)

	if _, err := r.Admit(client.Admission{Name: scan, Anonymous: true}, handler); !says(err, "needs Endpoint") {
		t.Errorf("an admission that asks for nothing: %v", err)
	}
}

func TestProbesAreAnsweredAndReachNoHandler(t *testing.T) {
	n := newTown(t, func(s *conf.Settings) { s.Health.Enabled = true })
	var sick atomic.Bool
	unreached := func(_ http.ResponseWriter, r *http.Request) { t.Errorf("%s reached the handler", r.Method) }
	routed := n.routedEndpoint(client.Admission{Healthy: func() bool { return !sick.Load() }}, unreached)
	plain := httptest.NewServer(get(n.resolver(polling).Admit(client.Admission{Name: scan}, http.HandlerFunc(unreached))))
	defer plain.Close()
	n.offerInOrder("failover", routed.URL, plain.URL)
	for _, want := range []api.Health{api.Healthy, api.Unhealthy} {
		n.eventually(func() bool {
			state := get(n.admin.Endpoints(n.ctx, scan)).Endpoints
			return state[0].Health == want && state[1].Health == api.Healthy
		}, new(error))
		sick.Store(true)
	}
	reply, err := plain.Client().Head(plain.URL)
	if err != nil {
		t.Fatal(err)
	}
	if reply.Body.Close(); reply.StatusCode != http.StatusUnauthorized {
		t.Errorf("a HEAD that is no probe got %s", reply.Status)
	}
}
