package httpapi

import (
	"net/http"
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"
)

// routeMetrics counts requests by route, never by path. promhttp's middleware
// would add a tenth to the cost of serving a cached document.
type routeMetrics struct {
	requests  *prometheus.CounterVec
	durations *prometheus.HistogramVec
}

func newRouteMetrics(registry *prometheus.Registry) routeMetrics {
	m := routeMetrics{
		requests: prometheus.NewCounterVec(prometheus.CounterOpts{
			Name: "nandad_http_requests_total", Help: "HTTPS requests, by route and status.",
		}, []string{"route", "code"}),
		durations: prometheus.NewHistogramVec(prometheus.HistogramOpts{
			Name: "nandad_http_request_duration_seconds", Help: "Time taken by writes and searches, by route.",
			Buckets: prometheus.ExponentialBuckets(0.00025, 4, 8),
		}, []string{"route"}),
	}
	registry.MustRegister(m.requests, m.durations)
	return m
}

func (m routeMetrics) measured(pattern string, timed bool, next http.HandlerFunc) http.HandlerFunc {
	succeeded := m.requests.WithLabelValues(pattern, "200")
	return func(w http.ResponseWriter, r *http.Request) {
		if timed {
			defer func(start time.Time) {
				m.durations.WithLabelValues(pattern).Observe(time.Since(start).Seconds())
			}(time.Now())
		}
		reply := &statusWriter{ResponseWriter: w, code: http.StatusOK}
		if next(reply, r); reply.code == http.StatusOK {
			succeeded.Inc()
		} else {
			m.requests.WithLabelValues(pattern, strconv.Itoa(reply.code)).Inc()
		}
	}
}

type statusWriter struct {
	http.ResponseWriter
	code int
}

func (w *statusWriter) WriteHeader(code int) {
	w.code = code
	w.ResponseWriter.WriteHeader(code)
}

// Unwrap is for http.ResponseController.
func (w *statusWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }
