// Package nap serves the agent routes of the Nexus Agent Protocol.
package nap

import (
	"context"
	"strings"

	"github.com/google/uuid"

	"github.com/nandad/nandad/conf"
	"github.com/nandad/nandad/server/internal/access"
	"github.com/nandad/nandad/server/internal/accounts"
	"github.com/nandad/nandad/server/internal/certs"
	"github.com/nandad/nandad/server/internal/hosting"
	"github.com/nandad/nandad/server/internal/route"
	"github.com/nandad/nandad/server/internal/token"
	"github.com/nandad/nandad/wire/api"
	"github.com/nandad/nandad/zone"
)

// Config is what a Service needs.
type Config struct {
	Settings     conf.Settings
	Registry     *zone.Registry
	Access       *access.Service
	Tokens       *token.Issuer
	Accounts     *accounts.Service
	Certificates *certs.Service
	Hosting      *hosting.Service
}

// A Service serves one registry.
type Service struct{ Config }

// New returns a service.
func New(config Config) (*Service, error) { return &Service{config}, nil }

// Find returns the agent that an :id names, in any stage: the UUID of one that was
// registered through this protocol, or any spelling of a name.
func (s *Service) Find(ctx context.Context, id string) (api.Agent, error) {
	return s.Registry.Agent(ctx, id)
}

// ID returns the id by which this protocol knows the agent with a given
// api.Agent.Subject. For an agent:// URI it is a UUID that follows from the URI.
func ID(subject string) string {
	if !strings.HasPrefix(subject, "agent://") {
		return subject
	}
	return uuid.NewSHA1(uuid.NameSpaceURL, []byte(subject)).String()
}

// Routes returns the routes of the service.
func (s *Service) Routes() []route.Route { return nil }
