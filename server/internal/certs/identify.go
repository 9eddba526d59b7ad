package certs

import (
	"bytes"
	"context"
	"crypto/x509"
	"net/http"
	"slices"
	"time"

	"github.com/nandad/nandad/server/internal/access"
	"github.com/nandad/nandad/server/internal/shelf"
	"github.com/nandad/nandad/wire/api"
)

// ledgerPatience is how long a caller waits for the ledger to be followed.
const ledgerPatience = time.Second

var errUnknown = api.Refuse(http.StatusUnauthorized, "the certificate is not one that this registry has issued to an agent")

func errExpired(at time.Time) error {
	return api.Refuse(http.StatusUnauthorized, "the certificate expired at %s: the agent's owner can get a new one", at.UTC().Format(time.RFC3339))
}

// Identify says whose a certificate is, or refuses one that does not count. That
// of a suspended agent counts, and the rule says for how little.
func (s *Service) Identify(presented *x509.Certificate) (*access.Identity, error) {
	serial := presented.SerialNumber.Text(16)
	switch c, err := certificates.Get(s.Registry, serial); {
	case err != nil:
		return nil, err
	case c != nil && bytes.Equal(c.DER, presented.Raw):
		return s.IdentifySerial(serial)
	case time.Now().After(presented.NotAfter): // ours are forgotten then
		return nil, errExpired(presented.NotAfter)
	}
	return nil, errUnknown
}

// IdentifySerial is Identify for the certificate that a token was given for.
func (s *Service) IdentifySerial(serial string) (*access.Identity, error) {
	ctx, cancel := context.WithTimeout(context.Background(), ledgerPatience)
	defer cancel()
	// Only the ledger shows an agent that has changed hands and come back. The
	// rest is checked below, so a failure here need not lock every agent out.
	_ = s.catchUp(ctx)

	c, err := unended(s.Registry, serial)
	if err != nil {
		return nil, err
	}
	agent, err := s.Registry.Agent(ctx, c.Name)
	switch {
	case err != nil || agent.StatusIndex != c.StatusIndex || agent.Status == api.Revoked:
		return nil, errRevoked(privilegeWithdrawn)
	case agent.Status == api.Expired:
		return nil, errRevoked(cessationOfOperation)
	}
	holding, err := s.Access.HoldingOf(s.Registry, &agent)
	if err != nil {
		return nil, err
	}
	if holding.Tenure != c.Tenure {
		return nil, errRevoked(affiliationChanged)
	}
	return &access.Identity{Name: c.Name, StatusIndex: c.StatusIndex, Serial: c.Serial, Tenure: c.Tenure}, nil
}

// unended returns a certificate, unless it is unknown, revoked or out of date.
func unended(from shelf.Reader, serial string) (*certificate, error) {
	switch c, err := read(from, serial); {
	case err != nil:
		return nil, err
	case c.certificate == nil:
		return nil, errUnknown
	case c.expired(time.Now()):
		return nil, errExpired(c.Expires)
	case time.Now().Before(c.Issued.Add(-backdate)):
		return nil, api.Refuse(http.StatusUnauthorized, "the certificate is not valid yet: the registry's clock has gone back")
	case c.revocation.final():
		return nil, errRevoked(c.revocation.Cause)
	default:
		return c.certificate, nil
	}
}

var explanations = map[cause]string{
	unspecified:          "the agent's owner can get a new one",
	superseded:           "newer ones have superseded it",
	affiliationChanged:   "its agent has changed hands",
	cessationOfOperation: "its agent has expired",
	privilegeWithdrawn:   "its agent is revoked",
}

func errRevoked(why cause) error {
	return api.Refuse(http.StatusForbidden, "the certificate is revoked: %s", explanations[why])
}

// Latest returns an agent's newest certificate that has been neither revoked nor
// ended by a change of hands, even if it has expired, or else the zero value.
// It leaves out CAPEM.
func (s *Service) Latest(agent *api.Agent) (api.Certificate, error) {
	name, err := s.parse(agent.Name)
	if err != nil || agent.Status.Final() {
		return api.Certificate{}, err
	}
	listed, err := serials.Get(s.Registry, keyOf(name.Labels()))
	if err != nil || len(listed) == 0 {
		return api.Certificate{}, err
	}
	holding, err := s.Access.HoldingOf(s.Registry, agent)
	if err != nil {
		return api.Certificate{}, err
	}
	for _, serial := range slices.Backward(listed) {
		c, err := read(s.Registry, serial)
		if err != nil {
			return api.Certificate{}, err
		}
		if c.certificate != nil && c.StatusIndex == agent.StatusIndex && c.Tenure == holding.Tenure && !c.revocation.final() {
			return c.public(), nil
		}
	}
	return api.Certificate{}, nil
}
