package hosting

import (
	"context"
	"net/http"
	"strings"

	"github.com/nandad/nandad/facts/did"
	"github.com/nandad/nandad/facts/vc"
	"github.com/nandad/nandad/wire/agentaddr"
	"github.com/nandad/nandad/wire/api"
	"github.com/nandad/nandad/zone"
)

const didType = "application/did+json"

// RegistryDID returns the document that lists the registry's signing keys.
func (s *Service) RegistryDID() (*Resource, error) {
	return s.sharedResource(s.did, func() ([]byte, error) {
		document, err := s.registryDocument()
		if err != nil {
			return nil, err
		}
		return document.JSON(), nil
	}, func(document []byte, _ window) (*Resource, error) { return newResource(didType, document, 0), nil })
}

func (s *Service) registryDocument() (*did.Document, error) {
	var keys []did.Key
	for _, line := range s.registry.Describe().Keys {
		key, err := agentaddr.ParseKey(line)
		if err != nil {
			return nil, err
		}
		keys = append(keys, did.Key{Fragment: key.ID, Public: key.Public})
	}
	return did.New(s.did, keys), nil
}

// AgentDID returns the document of the id that the registry has given to the
// agent with these segments, which colons divide.
func (s *Service) AgentDID(ctx context.Context, segments string) (*Resource, error) {
	return s.forAgent(ctx, cacheKey{"did", "urn:agent:" + segments}, func(agent *api.Agent, _ *window) (*Resource, error) {
		document, err := s.agentDocument(agent, segments)
		if err != nil {
			return nil, err
		}
		return newResource(didType, document.JSON(), 0), nil
	})
}

func (s *Service) givenID(segments string) string { return s.did + ":agents:" + segments }

func (s *Service) agentDocument(agent *api.Agent, segments string) (*did.Document, error) {
	if agent.AgentID != s.givenID(segments) {
		return nil, api.Refuse(http.StatusNotFound, "the id of %s is %s", agent.DNSName, agent.AgentID)
	}
	stored, err := agentKeys.get(s.registry, zone.DocumentKey(agent.StatusIndex))
	if err != nil {
		return nil, err
	}
	var keys []did.Key
	for _, key := range unexpired(stored, s.now()) {
		keys = append(keys, did.Key{Fragment: key.id(), Public: key.Public, Expires: key.Removed})
	}
	return did.New(agent.AgentID, keys), nil
}

// resolve never dials the registry itself, which the outbound guard may forbid.
func (s *Service) resolve(ctx context.Context, id string) (*did.Document, error) {
	if id == s.did {
		return s.registryDocument()
	}
	segments, local := strings.CutPrefix(id, s.givenID(""))
	if !local {
		return did.Resolve(ctx, s.outbound, id)
	}
	agent, err := s.registry.Agent(ctx, "urn:agent:"+segments)
	if err != nil {
		return nil, err
	}
	if agent.Status == api.Revoked || agent.Status == api.Expired {
		return nil, api.Refuse(http.StatusGone, "%s is %s", agent.DNSName, agent.Status)
	}
	return s.agentDocument(&agent, segments)
}

// verify checks a credential from outside: its signature, dates and status.
func (s *Service) verify(ctx context.Context, credential *vc.Credential) error {
	issuer, err := s.verifyProof(ctx, credential)
	if err != nil || credential.Issuer == s.did { // its status is the agent's, which the write checks
		return err
	}
	if err := vc.CheckStatus(ctx, s.outbound, credential, issuer, s.now()); err != nil {
		return api.Refuse(http.StatusUnprocessableEntity, "the credential's status: %v", err)
	}
	return nil
}

func (s *Service) verifyProof(ctx context.Context, credential *vc.Credential) (*did.Document, error) {
	issuer, err := s.resolve(ctx, credential.Issuer)
	if err != nil {
		return nil, api.Refuse(http.StatusUnprocessableEntity, "cannot resolve the credential's issuer: %v", err)
	}
	if err := credential.Verify(issuer, s.now()); err != nil {
		return nil, api.Refuse(http.StatusUnprocessableEntity, "the credential does not verify: %v", err)
	}
	return issuer, nil
}

// stillSigned repeats as much of verify as needs no fetch.
func (s *Service) stillSigned(ctx context.Context, credential *vc.Credential) error {
	if credential.Issuer != s.did && !strings.HasPrefix(credential.Issuer, s.givenID("")) {
		return credential.ValidAt(s.now())
	}
	_, err := s.verifyProof(ctx, credential)
	return err
}
