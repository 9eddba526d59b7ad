// Package accounts keeps people's accounts: who they are, and how they log in.
// docs/accounts.md describes it.
package accounts

import (
	"context"
	"log/slog"
	"net/http"
	"time"

	"github.com/nandad/nandad/conf"
	"github.com/nandad/nandad/server/internal/access"
	"github.com/nandad/nandad/server/internal/outbound"
	"github.com/nandad/nandad/server/internal/route"
	"github.com/nandad/nandad/server/internal/token"
	"github.com/nandad/nandad/wire/api"
	"github.com/nandad/nandad/zone"
)

// maxBody is the Nexus Agent Protocol's limit.
const maxBody = 1 << 20

// Config is what a Service needs.
type Config struct {
	Settings   conf.Settings
	Registry   *zone.Registry
	Access     *access.Service
	Tokens     *token.Issuer
	Dialer     *outbound.Dialer
	AdminToken string
	Log        *slog.Logger
}

// A Service serves one registry.
type Service struct {
	Config
	now    func() time.Time
	hasher *hasher
}

// New returns a service.
func New(config Config) (*Service, error) {
	return &Service{Config: config, now: time.Now, hasher: newHasher()}, nil
}

// Run does the background work until ctx ends.
func (s *Service) Run(context.Context) {}

// Routes returns the routes of the service.
func (s *Service) Routes() []route.Route {
	return []route.Route{
		route.New("POST /api/v1/auth/signup", route.Metered, s.signUp),
		route.New("POST /api/v1/auth/login", route.Metered, s.logIn),
		route.New("POST /v1/accounts/{account}/approve", route.Operator, s.approve),
	}
}

func (s *Service) second() time.Time { return s.now().UTC().Truncate(time.Second) }

func readCredentials(w http.ResponseWriter, r *http.Request) (api.Credentials, error) {
	return route.ReadForeignJSON[api.Credentials](w, r, maxBody)
}

func invalid(format string, args ...any) error {
	return api.Refuse(http.StatusBadRequest, format, args...)
}
