// Package httpapi serves the HTTPS routes. Each is a thin adapter onto the
// registry's operations; docs/api.md describes them.
package httpapi

import (
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"log/slog"
	"net/http"
	"net/netip"
	"net/url"
	"runtime/debug"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/nandad/nandad/conf"
	"github.com/nandad/nandad/server/internal/answer"
	"github.com/nandad/nandad/server/internal/hosting"
	"github.com/nandad/nandad/server/internal/search"
	"github.com/nandad/nandad/server/internal/throttle"
	"github.com/nandad/nandad/wire/api"
	"github.com/nandad/nandad/zone"
)

// A Handler holds what the routes need.
type Handler struct {
	Registry *zone.Registry
	Engine   *answer.Engine
	Hosting  *hosting.Service
	Search   *search.Index // nil when discovery is off
	Metrics  *prometheus.Registry
	Log      *slog.Logger
	// Running ends when the daemon stops, and streams end with it.
	Running context.Context

	Zone        string
	NameServers []conf.NameServer
	Discovery   conf.Discovery
	Trust       conf.Trust
	AdminToken  string

	rate *throttle.Networks
}

// An access level says who may use a route. The zero value is the strictest.
type access uint8

const (
	operator access = iota
	// metered is anyone, at a limited rate: these routes do real work.
	metered
	anyone
)

type route struct {
	method, path string
	access       access
	// serve returns an error only if it has written nothing.
	serve func(http.ResponseWriter, *http.Request) error
}

func (h *Handler) routes() []route {
	return []route{
		{"GET", "/v1/agents/{name}", anyone, h.getAgent},
		{"PUT", "/v1/agents/{name}", operator, h.putAgent},
		{"DELETE", "/v1/agents/{name}", operator, h.deleteAgent},
		{"POST", "/v1/agents/{name}/{action}", operator, h.actOnAgent},
		{"POST", "/v1/batch", operator, h.batch},
		{"GET", "/v1/export", operator, h.export},
		{"GET", "/v1/registry", anyone, h.describeRegistry},
		{"POST", "/v1/rollover", operator, h.rollover},
		{"POST", "/v1/keys", operator, h.addKey},
		{"DELETE", "/v1/keys/{kid}", operator, h.withdrawKey},

		{"GET", "/v1/facts/{name}", anyone, named(h.Hosting.Facts)},
		{"PUT", "/v1/facts/{name}", operator, h.putFacts},
		{"DELETE", "/v1/facts/{name}", operator, h.deleteFacts},
		{"POST", "/v1/facts", operator, h.factsBatch},
		{"GET", "/v1/cards/{name}", anyone, named(h.Hosting.Card)},
		{"GET", hosting.ContextPath, anyone, fixed(hosting.Context)},
		{"GET", "/schemas/agentfacts-v1.json", anyone, fixed(hosting.Schema)},
		{"GET", "/.well-known/did.json", anyone, resource(h.registryDID)},
		{"GET", "/did.json", anyone, resource(h.registryDID)}, // for a public URL that has a path
		{"GET", "/agents/{path...}", anyone, resource(h.agentDID)},
		{"GET", "/v1/status/{list}/{page}", anyone, resource(h.statusList)},
		{"GET", "/v1/watch", anyone, h.watch()},

		{"GET", "/v1/attestations/{name}", anyone, named(h.Hosting.Attestations)},
		{"POST", "/v1/statements", operator, withStatement(h.Hosting.AddStatement)},
		{"DELETE", "/v1/statements/{digest}", operator, h.revokeStatement},
		{"POST", "/v1/revocations", metered, withStatement(h.Hosting.ObeyRevocation)},
		{"GET", "/v1/trust/{name}", metered, h.trustScore},

		{"GET", "/v1/agents", metered, h.search},
		{"GET", "/rdap/domain/{name}", metered, h.rdapDomain},
		{"GET", "/rdap/nameserver/{name}", metered, h.rdapNameserver},
		{"GET", "/rdap/help", anyone, h.rdapHelp},

		{"GET", "/dns-query", anyone, h.dnsQuery},
		{"POST", "/dns-query", anyone, h.dnsQuery},
		{"GET", "/healthz", anyone, h.health},
		{"GET", "/readyz", anyone, h.readiness},
		{"GET", "/metrics", anyone, h.metrics()},
	}
}

// Mux returns the handler for every route.
func (h *Handler) Mux() http.Handler {
	requests := prometheus.NewCounterVec(prometheus.CounterOpts{
		Name: "nandad_http_requests_total", Help: "HTTPS requests, by route and status.",
	}, []string{"route", "code"})
	durations := prometheus.NewHistogramVec(prometheus.HistogramOpts{
		Name: "nandad_http_request_duration_seconds", Help: "Time taken to answer, by route.",
		Buckets: prometheus.ExponentialBuckets(0.00025, 4, 8),
	}, []string{"route"})
	h.Metrics.MustRegister(requests, durations)
	h.rate = throttle.NewNetworks(throttle.Rate(h.Discovery.RequestsPerSecond))

	mux, methods := http.NewServeMux(), map[string][]string{}
	for _, rt := range h.routes() {
		pattern := rt.method + " " + rt.path
		label := prometheus.Labels{"route": pattern}
		mux.Handle(pattern, promhttp.InstrumentHandlerDuration(durations.MustCurryWith(label),
			promhttp.InstrumentHandlerCounter(requests.MustCurryWith(label), h.guarded(rt))))
		methods[rt.path] = append(methods[rt.path], rt.method)
	}
	for path, allowed := range methods {
		allow := strings.Join(allowed, ", ")
		mux.HandleFunc(path, func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Allow", allow)
			writeRefusal(w, refuse(http.StatusMethodNotAllowed, "this route takes %s", allow))
		})
	}
	mux.HandleFunc("/", func(w http.ResponseWriter, _ *http.Request) {
		writeRefusal(w, refuse(http.StatusNotFound, "there is no such route"))
	})
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Cache-Control", "no-store")
		mux.ServeHTTP(w, withEscapedName(r))
	})
}

// guarded checks access before a route runs, and reports how it failed.
func (h *Handler) guarded(rt route) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		defer h.logPanic(rt)
		err := h.admit(w, r, rt.access)
		if err == nil {
			err = rt.serve(w, r)
		}
		if refusal, ok := errors.AsType[*api.Error](err); ok {
			writeRefusal(w, refusal)
		} else if err != nil && r.Context().Err() == nil {
			h.Log.Error("request failed", "route", rt.path, "error", err)
			writeRefusal(w, refuse(http.StatusInternalServerError, "the request failed; the daemon's log says why"))
		}
	}
}

// logPanic stands in for net/http's report, which names the client.
func (h *Handler) logPanic(rt route) {
	if cause := recover(); cause != nil {
		if cause != http.ErrAbortHandler { //nolint:errorlint // the very value, as net/http compares it
			h.Log.Error("request panicked", "route", rt.path, "cause", cause, "stack", string(debug.Stack()))
		}
		panic(http.ErrAbortHandler)
	}
}

func (h *Handler) admit(w http.ResponseWriter, r *http.Request, level access) error {
	switch {
	case level == anyone || h.isOperator(r):
		return nil
	case level == operator:
		w.Header().Set("WWW-Authenticate", "Bearer")
		return refuse(http.StatusUnauthorized, "this needs the admin token, as Authorization: Bearer TOKEN")
	case !h.rate.Allow(peerOf(r), time.Now().UnixNano()):
		w.Header().Set("Retry-After", "1")
		return refuse(http.StatusTooManyRequests, "the limit is %d such requests a second", h.Discovery.RequestsPerSecond)
	}
	return nil
}

func peerOf(r *http.Request) netip.Addr {
	peer, _ := netip.ParseAddrPort(r.RemoteAddr)
	return peer.Addr().Unmap().WithZone("")
}

func (h *Handler) isOperator(r *http.Request) bool {
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	given, want := sha256.Sum256([]byte(strings.TrimSpace(token))), sha256.Sum256([]byte(h.AdminToken))
	return strings.EqualFold(scheme, "Bearer") && subtle.ConstantTimeCompare(given[:], want[:]) == 1
}

// withEscapedName lets a name such as agent://acme.com/finance/agent_1 stand
// in a path as it is. The mux would split it, and redirect the double slash.
func withEscapedName(r *http.Request) *http.Request {
	const prefix = "/v1/agents/"
	name, ok := strings.CutPrefix(r.URL.Path, prefix)
	var action string
	if end := strings.LastIndexByte(name, '/'); r.Method == http.MethodPost && end >= 0 {
		name, action = name[:end], name[end:]
	}
	if root, _, slashed := strings.Cut(name, "/"); !ok || !slashed || !strings.EqualFold(root, "agent:") {
		return r
	}
	r = r.Clone(r.Context())
	r.URL.RawPath = prefix + url.PathEscape(name) + action
	return r
}
