// Package httpapi serves the HTTPS routes. Each is a thin adapter onto the
// registry's operations; docs/api.md describes them.
package httpapi

import (
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"log/slog"
	"net/http"
	"net/url"
	"runtime/debug"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/nandad/nandad/server/internal/answer"
	"github.com/nandad/nandad/wire/api"
	"github.com/nandad/nandad/zone"
)

// A Handler holds what the routes need.
type Handler struct {
	Registry   *zone.Registry
	Engine     *answer.Engine
	Metrics    *prometheus.Registry
	Zone       string
	AdminToken string
	Log        *slog.Logger
}

// An access level says who may use a route. The zero value is the strictest.
type access uint8

const (
	operator access = iota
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
		mux.HandleFunc(path, func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Allow", allow)
			writeRefusal(w, refuse(http.StatusMethodNotAllowed, "this route takes %s%s", allow, slashHint(r)))
		})
	}
	mux.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) {
		writeRefusal(w, refuse(http.StatusNotFound, "there is no such route%s", slashHint(r)))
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
		var err error
		if rt.access == anyone || h.isOperator(r) {
			err = rt.serve(w, r)
		} else {
			w.Header().Set("WWW-Authenticate", "Bearer")
			err = refuse(http.StatusUnauthorized, "this needs the admin token, as Authorization: Bearer TOKEN")
		}
		if refusal, ok := errors.AsType[*api.Error](err); ok {
			writeRefusal(w, refusal)
		} else if err != nil && r.Context().Err() != nil {
			// A client that has only closed its sending side still reads this,
			// and silence would reach it as 200 OK.
			writeRefusal(w, refuse(http.StatusServiceUnavailable, "the request was cancelled"))
		} else if err != nil {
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

func (h *Handler) isOperator(r *http.Request) bool {
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	given, want := sha256.Sum256([]byte(strings.TrimSpace(token))), sha256.Sum256([]byte(h.AdminToken))
	return h.AdminToken != "" && strings.EqualFold(scheme, "Bearer") && subtle.ConstantTimeCompare(given[:], want[:]) == 1
}

const agentsPath = "/v1/agents/"

// slashHint is for a name such as @acme.com/shop, which reads as a name and an
// action.
func slashHint(r *http.Request) string {
	if name, ok := strings.CutPrefix(r.URL.EscapedPath(), agentsPath); ok && strings.Contains(name, "/") {
		return "; write a slash in a name as %2F"
	}
	return ""
}

// withEscapedName lets a name such as agent://acme.com/finance/agent_1 stand
// in a path as it is. The mux would split it, and redirect the double slash.
func withEscapedName(r *http.Request) *http.Request {
	name, ok := strings.CutPrefix(r.URL.Path, agentsPath)
	var action string
	if end := strings.LastIndexByte(name, '/'); r.Method == http.MethodPost && end >= 0 {
		name, action = name[:end], name[end:]
	}
	if root, _, slashed := strings.Cut(name, "/"); !ok || !slashed || !strings.EqualFold(root, "agent:") {
		return r
	}
	r = r.Clone(r.Context())
	r.URL.RawPath = agentsPath + url.PathEscape(name) + action
	return r
}
