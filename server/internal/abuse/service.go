// Package abuse keeps reports of abuse.
package abuse

import (
	"context"

	"github.com/nandad/nandad/conf"
	"github.com/nandad/nandad/server/internal/route"
	"github.com/nandad/nandad/wire/api"
	"github.com/nandad/nandad/zone"
)

// Config is what a Service needs.
type Config struct {
	Settings conf.Settings
	Registry *zone.Registry
	// Find returns the agent that an :id names.
	Find func(ctx context.Context, id string) (api.Agent, error)
}

// A Service serves one registry.
type Service struct{ Config }

// New returns a service.
func New(config Config) (*Service, error) { return &Service{config}, nil }

// Routes returns the routes of the service.
func (s *Service) Routes() []route.Route { return nil }
