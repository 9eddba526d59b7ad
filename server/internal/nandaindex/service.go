// Package nandaindex serves the routes that NANDA index clients use.
package nandaindex

import (
	"github.com/nandad/nandad/conf"
	"github.com/nandad/nandad/server/internal/access"
	"github.com/nandad/nandad/server/internal/hosting"
	"github.com/nandad/nandad/server/internal/route"
	"github.com/nandad/nandad/server/internal/search"
	"github.com/nandad/nandad/zone"
)

// Config is what a Service needs.
type Config struct {
	Settings conf.Settings
	Registry *zone.Registry
	Access   *access.Service
	Hosting  *hosting.Service
	Search   *search.Index // nil when discovery is off
}

// A Service serves one registry.
type Service struct{ Config }

// New returns a service.
func New(config Config) (*Service, error) { return &Service{config}, nil }

// Routes returns the routes of the service.
func (s *Service) Routes() []route.Route { return nil }
