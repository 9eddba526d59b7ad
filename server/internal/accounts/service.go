// Package accounts keeps people's accounts.
package accounts

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/nandad/nandad/conf"
	"github.com/nandad/nandad/server/internal/access"
	"github.com/nandad/nandad/server/internal/outbound"
	"github.com/nandad/nandad/server/internal/route"
	"github.com/nandad/nandad/server/internal/token"
	"github.com/nandad/nandad/zone"
)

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
type Service struct{ Config }

// New returns a service.
func New(config Config) (*Service, error) { return &Service{config}, nil }

// Run does the background work until ctx ends.
func (s *Service) Run(ctx context.Context) {}

// An Account is what other packages may know of a person.
type Account struct {
	ID, Username, DisplayName, Bio, AvatarURL, WebsiteURL string
	Verified                                              bool
	Created                                               time.Time
}

// ByID returns an account, or a 404.
func (s *Service) ByID(id string) (Account, error) { return Account{}, errors.ErrUnsupported }

// ByUsername returns an account, or a 404.
func (s *Service) ByUsername(name string) (Account, error) { return Account{}, errors.ErrUnsupported }

// Find is an access.Directory.
func (s *Service) Find(emailOrID string) (string, error) { return "", errors.ErrUnsupported }

// Session says whose log-in a token is, or refuses one that has ended.
func (s *Service) Session(token.UserClaims) (*access.Account, error) {
	return nil, errors.ErrUnsupported
}

// Routes returns the routes of the service.
func (s *Service) Routes() []route.Route { return nil }
