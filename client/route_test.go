package client_test

import (
	"errors"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/nandad/nandad/client"
	"github.com/nandad/nandad/wire/api"
)

const (
	scan      = "@acme:scan"
	routePath = "/v1/route/"
	scanRoute = routePath + "scan.acme.agent?format=json&"
	// The daemon may not probe these.
	scanEndpoints = `"static": [{"url": "http://us.example", "location": "US"}, {"url": "https://de.example", "location": "DE"}]`
	// uncached gives replies a TTL of 0.
	uncached = `, "adaptive_router": {"policies": ["failover"]}`
)

var fromDE = api.Hints{Location: "DE"}

// offer publishes facts with these members in their endpoints.
func (w *world) offer(name, endpoints string) {
	w.publish(name, []byte(`{"label": "Scan", "skills": [{"id": "ocr"}], "endpoints": {`+endpoints+`}}`))
}

// routes returns a routing whose endpoints are want, each without ".example".
func (w *world) routes(r *client.Resolver, hints api.Hints, want string, fallback bool) *client.Routing {
	w.t.Helper()
	found, err := r.Route(w.ctx, scan, hints)
	if err != nil {
		w.t.Fatal(err)
	}
	var hosts []string
	for _, e := range found.Endpoints {
		_, host, _ := strings.Cut(strings.TrimSuffix(e.URL, ".example"), "//")
		hosts = append(hosts, host)
	}
	if got := strings.Join(hosts, " "); got != want || (found.Outage != nil) != fallback {
		w.t.Fatalf("got %q with outage %v; want %q", got, found.Outage, want)
	}
	return found
}

func replying(code int) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) { http.Error(w, `{"error": "no"}`, code) }
}

func TestARouteIsKeptUntilAnEvent(t *testing.T) {
	w := newWorld(t)
	w.offer(scan, scanEndpoints)
	r := w.resolver(watching)
	every := api.Hints{
		Location: "de", Capabilities: []string{"OCR", "a b&c"}, MaxLatencyMS: 1e21, Protocol: "a2a",
		Weights: api.RouteWeights{Geo: new(0.1), Trust: new(0.0)}, Security: api.Security{RequireTLS: true},
	}
	w.routes(r, every, "de", false)
	w.routes(r, every, "de", false)
	w.routes(r, fromDE, "de us", false)
	if asked := w.asked(routePath); len(asked) != 2 {
		t.Errorf("asked %v", asked)
	}
	get(w.admin.ReportEndpoint(w.ctx, scan, api.LoadReport{URL: "https://de.example", Drain: new(true)}))
	w.eventually(func() bool { return get(r.Route(w.ctx, scan, fromDE)).Endpoint == "http://us.example" }, new(error))
	if state := get(w.admin.Endpoints(w.ctx, scan)); !state.Endpoints[1].Drained {
		t.Errorf("got %+v", state)
	}
	get(w.admin.Write(w.ctx, api.Write{Name: scan, Action: api.Revoke}))
	var err error
	w.eventually(func() bool { _, err = r.Route(w.ctx, scan, fromDE); return errors.Is(err, client.ErrRevoked) }, &err)
}

func TestOnlyTheReplyToThisQuestionIsBelieved(t *testing.T) {
	w := newWorld(t)
	w.offer(scan, scanEndpoints)
	genuine := httptest.NewRecorder()
	w.record(scanRoute+"from=DE")(genuine, nil)
	earlierAgent := serve(genuine.Body.Bytes(), nil)
	get(w.admin.Write(w.ctx, api.Write{Name: scan, Action: api.Revoke}))
	get(w.admin.Write(w.ctx, api.Write{Name: scan, Action: api.Purge}))
	w.offer(scan, scanEndpoints)

	r := w.resolver(polling)
	for _, test := range []struct {
		reply http.HandlerFunc
		cause string
	}{
		{w.record(scanRoute + "from=US"), "other hints"},
		{w.record(scanRoute), "other hints"},
		{w.record(routePath + shop + "?format=json&from=DE"), "another agent"},
		{earlierAgent, "another agent"},
		{serve([]byte(strings.ReplaceAll(genuine.Body.String(), "de.example", "xx.example")), nil), "signature"},
		{serve([]byte(`{"endpoints": []}`), nil), "signature"},
	} {
		w.intercept(routePath, test.reply)
		if _, err := r.Route(w.ctx, scan, fromDE); !errors.Is(err, client.ErrUnverified) || !says(err, test.cause) {
			t.Errorf("got %v, want %q", err, test.cause)
		}
	}
	w.intercept("/resolve", w.record("/resolve/"+scan+"?need=ocr"))
	if _, err := r.Survey(w.ctx, api.Hints{Capabilities: []string{"ocr"}}); !errors.Is(err, client.ErrUnverified) {
		t.Errorf("one agent's reply passed for a survey: %v", err)
	}
	if _, err := r.Route(w.ctx, scan, api.Hints{Capabilities: []string{"a,b"}}); !says(err, "comma") {
		t.Error(err)
	}
}

func TestARouteDoesNotOutliveItsKey(t *testing.T) {
	w := newWorld(t)
	w.offer(scan, scanEndpoints)
	r := w.resolver(polling)
	first, replay := w.routes(r, fromDE, "de us", false), w.record(scanRoute+"from=DE")
	w.withdrawRegistryKey()
	var err error
	w.eventually(func() bool {
		var found *client.Routing
		found, err = r.Route(w.ctx, scan, fromDE)
		return err == nil && found.KeyID != first.KeyID
	}, &err)
	if w.routes(r, fromDE, "de us", false).Token == first.Token {
		t.Error("the router still gives a token by the withdrawn key")
	}
	w.intercept(routePath, replay)
	if _, err := w.resolver(polling).Route(w.ctx, scan, fromDE); !errors.Is(err, client.ErrKeyWithdrawn) {
		t.Errorf("a replay: %v", err)
	}
}

func TestAnOutageFollowsTheLastReply(t *testing.T) {
	w := newWorld(t)
	w.offer(scan, scanEndpoints+uncached)
	var r *client.Resolver
	for _, outage := range []http.HandlerFunc{stall, block, replying(http.StatusTooManyRequests)} {
		r = w.resolver(polling)
		w.intercept("", nil)
		w.routes(r, fromDE, "de us", false)
		w.intercept(routePath, outage)
		w.asked("")
		for range 3 {
			if found := w.routes(r, fromDE, "de us", true); found.Token == "" || found.Signature != "" {
				t.Errorf("got %+v", found)
			}
		}
		if asked := w.asked(routePath); len(asked) != 1 {
			t.Errorf("asked %v", asked)
		}
	}
	w.intercept("", nil)
	w.eventually(func() bool { return get(r.Route(w.ctx, scan, fromDE)).Outage == nil }, new(error))
}

func TestAnOutageWithNoEarlierReply(t *testing.T) {
	w := newWorld(t)
	w.offer(scan, scanEndpoints+`, "rotating": ["https://brief.example"]`)
	w.offer("@acme:shielded", scanEndpoints+`, "adaptive_router": {"policies": ["Threat_Shield"]}`)
	w.intercept(routePath, block)
	r := w.resolver(polling)
	w.routes(r, fromDE, "us de", true)
	w.routes(r, api.Hints{Security: api.Security{RequireTLS: true}}, "de", true)
	for _, test := range []struct {
		resolver *client.Resolver
		name     string
		hints    api.Hints
		cause    string
	}{
		{r, scan, api.Hints{MinTrust: 0.1}, "only the router"},
		{r, scan, api.Hints{Security: api.Security{Compliance: []string{"HIPAA"}}}, "only the router"},
		{r, "@acme:shielded", api.Hints{}, "threat-shield"},
		{w.resolver(client.Policy{NoWatch: true, AddrOnly: true}), scan, api.Hints{}, "not been verified"},
	} {
		if _, err := test.resolver.Route(w.ctx, test.name, test.hints); !says(err, test.cause) || codeOf(err) != http.StatusBadGateway {
			t.Errorf("got %v, want %q", err, test.cause)
		}
	}
}

func TestARefusalIsNoOutage(t *testing.T) {
	w := newWorld(t)
	w.offer(scan, scanEndpoints+uncached)
	r := w.resolver(polling)
	for code, want := range map[int]error{http.StatusNotFound: client.ErrNotFound, http.StatusGone: client.ErrRevoked} {
		w.intercept("", nil)
		w.routes(r, fromDE, "de us", false)
		w.intercept(routePath, replying(code))
		if _, err := r.Route(w.ctx, scan, fromDE); !errors.Is(err, want) {
			t.Errorf("%d: %v", code, err)
		}
	}
	w.intercept("", nil)
	for _, url := range []string{"http://us.example", "https://de.example"} {
		get(w.admin.ReportEndpoint(w.ctx, scan, api.LoadReport{URL: url, Drain: new(true)}))
	}
	if found := w.routes(r, fromDE, "", false); len(found.Excluded) != 2 || found.Endpoint != "" {
		t.Errorf("got %+v", found)
	}
	w.intercept(routePath, block)
	if _, err := r.Route(w.ctx, scan, fromDE); !says(err, "no fallback") {
		t.Errorf("an outage brought drained endpoints back: %v", err)
	}
}

func TestASurveyRanksAgents(t *testing.T) {
	w := newWorld(t)
	w.offer(scan, scanEndpoints)
	found, err := w.resolver(polling).Survey(w.ctx, api.Hints{Location: "DE", Capabilities: []string{"ocr"}})
	if err != nil || len(found.Endpoints) != 1 || found.Endpoints[0].Name != "urn:agent:acme:scan" || found.Endpoints[0].URL != "https://de.example" {
		t.Errorf("got %+v, %v", found, err)
	}
}
