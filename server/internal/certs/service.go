// Package certs issues agents' certificates and task tokens.
package certs

import (
	"context"
	"crypto/x509"
	"errors"
	"log/slog"

	"github.com/nandad/nandad/conf"
	"github.com/nandad/nandad/server/internal/access"
	"github.com/nandad/nandad/server/internal/pki"
	"github.com/nandad/nandad/server/internal/route"
	"github.com/nandad/nandad/server/internal/token"
	"github.com/nandad/nandad/wire/api"
	"github.com/nandad/nandad/zone"
)

// Config is what a Service needs.
type Config struct {
	Settings  conf.Settings
	Registry  *zone.Registry
	Access    *access.Service
	Tokens    *token.Issuer
	Authority *pki.Authority
	// Hosts are the names by which the registry itself is known.
	Hosts []string
	Log   *slog.Logger
}

// A Service serves one registry.
type Service struct{ Config }

// New returns a service.
func New(config Config) (*Service, error) { return &Service{config}, nil }

// Run does the background work until ctx ends.
func (s *Service) Run(ctx context.Context) {}

// Prepare does the slow part of issuing a certificate: it reads a CSR in PEM, or
// with none makes a key. The step that it returns certifies that key for an agent
// in DNS, under the turn's Guard. Call access.Service.Permit first.
func (s *Service) Prepare(ctx context.Context, csr string) (func(tx zone.Tx, name string) (api.Certificate, error), error) {
	return nil, errors.ErrUnsupported
}

// Latest returns an agent's newest certificate that has been neither revoked nor
// ended by a change of hands, even if it has expired, or else the zero value.
func (s *Service) Latest(agent *api.Agent) (api.Certificate, error) { return api.Certificate{}, nil }

// Identify says whose a certificate is, or refuses one that does not count.
func (s *Service) Identify(*x509.Certificate) (*access.Identity, error) {
	return nil, errors.ErrUnsupported
}

// IdentifySerial is Identify for the certificate that a token was given for.
func (s *Service) IdentifySerial(serial string) (*access.Identity, error) {
	return nil, errors.ErrUnsupported
}

// Routes returns the routes of the service.
func (s *Service) Routes() []route.Route { return nil }
