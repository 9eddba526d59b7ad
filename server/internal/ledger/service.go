// Package ledger serves the ledger and its proofs.
package ledger

import (
	"github.com/nandad/nandad/conf"
	"github.com/nandad/nandad/server/internal/route"
	"github.com/nandad/nandad/zone"
)

// Config is what a Service needs.
type Config struct {
	Settings conf.Settings
	Registry *zone.Registry
}

// A Service serves one registry.
type Service struct{ Config }

// New returns a service.
func New(config Config) (*Service, error) { return &Service{config}, nil }

// Routes returns the routes of the service.
func (s *Service) Routes() []route.Route { return nil }
