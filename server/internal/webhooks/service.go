// Package webhooks tells subscribers what the ledger says.
package webhooks

import (
	"context"
	"log/slog"

	"github.com/nandad/nandad/conf"
	"github.com/nandad/nandad/server/internal/access"
	"github.com/nandad/nandad/server/internal/outbound"
	"github.com/nandad/nandad/server/internal/route"
	"github.com/nandad/nandad/zone"
	"github.com/prometheus/client_golang/prometheus"
)

// Config is what a Service needs.
type Config struct {
	Settings conf.Settings
	Registry *zone.Registry
	Access   *access.Service
	Dialer   *outbound.Dialer
	Metrics  prometheus.Registerer
	Log      *slog.Logger
}

// A Service serves one registry.
type Service struct{ Config }

// New returns a service.
func New(config Config) (*Service, error) { return &Service{config}, nil }

// Run does the background work until ctx ends.
func (s *Service) Run(ctx context.Context) {}

// Routes returns the routes of the service.
func (s *Service) Routes() []route.Route { return nil }
