package did_test

import (
	"context"
	"net/http"
	"net/http/httptest"
	"net/url"
	"path"
	"strings"
	"testing"

	"github.com/nandad/nandad/facts/did"
	"github.com/nandad/nandad/facts/internal/fixture"
)

// locations maps what follows "did:web:" to its URL, or to nothing if refused.
var locations = map[string]string{
	"acme.example":                     "https://acme.example/.well-known/did.json",
	"acme.example%3A8443:agents:bot_1": "https://acme.example:8443/agents/bot_1/did.json",
	"127.0.0.1%3a8443":                 "https://127.0.0.1:8443/.well-known/did.json",
	"%5B%3A%3A1%5D%3A8443:a":           "https://[::1]:8443/a/did.json",
	"acme.example:caf%C3%A9":           "https://acme.example/caf%C3%A9/did.json",

	"": "", ":a": "", "acme.example:": "", "acme.example::a": "", "acme..example": "",
	"acme.example/a": "", "acme.example#k": "", "acme.example?q": "", "acme.example\n": "",
	"user%40acme.example": "", "acme.example%2Fa": "", "acme.example%23": "", "http%3A%2F%2Facme.example": "",
	"acme.example%3A": "", "acme.example%3A0": "", "acme.example%3A65536": "",
	"%5B127.0.0.1%5D": "", "%5B%3A%3A1%25lo%5D": "", "%3A%3A1": "",
	"acme.example:..": "", "acme.example:.": "", "acme.example:%2e%2E": "", "acme.example:%252e%252e": "",
	"acme.example:..%3B": "", "acme.example:a%2Fb": "", "acme.example:a%5Cb": "", "acme.example:a%00": "",
}

func TestURL(t *testing.T) {
	for location, want := range locations {
		if got, err := did.URL("did:web:" + location); got != want || (err == nil) != (want != "") {
			t.Errorf("%q: got %q, %v; want %q", location, got, err, want)
		}
	}
}

func FuzzURL(f *testing.F) {
	for location := range locations {
		f.Add(location)
	}
	f.Fuzz(func(t *testing.T, location string) {
		address, err := did.URL("did:web:" + location)
		if err != nil {
			return
		}
		u, err := url.Parse(address)
		if err != nil || u.Scheme != "https" || u.User != nil || u.RawQuery+u.Fragment != "" ||
			path.Clean(u.Path) != u.Path || strings.Count(u.Path, "/") != 1+max(1, strings.Count(location, ":")) {
			t.Fatalf("%q gave %q, %v", location, address, err)
		}
	})
}

func TestResolve(t *testing.T) {
	mux := http.NewServeMux()
	server := httptest.NewTLSServer(mux)
	defer server.Close()
	host := "did:web:" + url.QueryEscape(server.Listener.Addr().String())
	serve := func(pattern string, body []byte) {
		mux.HandleFunc(pattern, func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(body) })
	}
	serve("/.well-known/did.json", did.New(host, nil).JSON())
	serve("/agents/bot/did.json", did.New(host+":agents:bot", nil).JSON())
	serve("/impostor/did.json", did.New(host, nil).JSON())
	serve("/huge/did.json", make([]byte, 1<<20))
	serve("/elsewhere", did.New(host+":moved", nil).JSON())
	mux.Handle("/moved/did.json", http.RedirectHandler("/elsewhere", http.StatusFound))

	for id, cause := range map[string]string{
		host: "", host + ":agents:bot": "", did.FromKey(public): "",
		host + ":impostor": "its id is", host + ":huge": "larger than", host + ":moved": "302", host + ":absent": "404",
		"did:example:1": "neither", did.FromKey(public[1:]): "not an Ed25519",
	} {
		got, err := did.Resolve(t.Context(), server.Client(), id)
		fixture.WantError(t, err, cause)
		if err == nil && got.ID != id {
			t.Errorf("%s resolved to %s", id, got.ID)
		}
	}

	_, err := did.Resolve(t.Context(), nil, host)
	fixture.WantError(t, err, "no HTTP client")
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	_, err = did.Resolve(ctx, server.Client(), host)
	fixture.WantError(t, err, context.Canceled.Error())
}
