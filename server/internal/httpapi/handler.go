// Package httpapi serves the HTTPS routes. Each is a thin adapter onto the
// registry's operations; docs/api.md describes them.
package httpapi

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"runtime/debug"
	"strings"

	"github.com/prometheus/client_golang/prometheus"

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

// Mux returns the handler for every route.
func (h *Handler) Mux() http.Handler {
	metrics := newRouteMetrics(h.Metrics)
	h.rate = throttle.NewNetworks(throttle.Rate(h.Discovery.RequestsPerSecond))

	mux, methods := http.NewServeMux(), map[string][]string{}
	for _, rt := range h.routes() {
		pattern := rt.method + " " + rt.path
		mux.Handle(pattern, metrics.measured(pattern, rt.access != anyone, h.guarded(rt)))
		methods[rt.path] = append(methods[rt.path], rt.method)
	}
	for path, allowed := range methods {
		allow := strings.Join(allowed, ", ")
		mux.HandleFunc(path, func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Allow", allow)
			writeRefusal(w, r, api.Refuse(http.StatusMethodNotAllowed, "this route takes %s%s", allow, slashHint(r)))
		})
	}
	mux.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) {
		writeRefusal(w, r, api.Refuse(http.StatusNotFound, "there is no such route%s", slashHint(r)))
	})
	mux.HandleFunc(rdapPath, refuseRDAPQuery)
	noSniff, noStore := []string{"nosniff"}, []string{"no-store"}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		header := w.Header()
		header["X-Content-Type-Options"], header["Cache-Control"] = noSniff, noStore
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
			writeRefusal(w, r, refusal)
		} else if err != nil && r.Context().Err() != nil {
			// A client that has only closed its sending side still reads this,
			// and silence would reach it as 200 OK.
			writeRefusal(w, r, api.Refuse(http.StatusServiceUnavailable, "the request was cancelled"))
		} else if err != nil {
			h.Log.Error("request failed", "route", rt.path, "error", err)
			writeRefusal(w, r, api.Refuse(http.StatusInternalServerError, "the request failed; the daemon's log says why"))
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
