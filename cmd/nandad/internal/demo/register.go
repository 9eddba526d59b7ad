package demo

import (
	"context"
	"crypto/sha256"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/nandad/nandad/client"
	"github.com/nandad/nandad/conf"
	"github.com/nandad/nandad/facts/did"
	"github.com/nandad/nandad/facts/trust"
	"github.com/nandad/nandad/facts/vc"
	"github.com/nandad/nandad/wire/api"
)

// A Tour says what there is to try.
type Tour struct {
	// Name is an agent that can be called at Path, or "" if there is none.
	Name, DNSName, Path string
	// Absent are the running agents that the user has taken out of DNS.
	Absent []api.Agent
}

// register leaves alone whatever the user has changed since an earlier run.
func (d *Demo) register(ctx context.Context, registry *client.Client, certify Certifier) (tour Tour, _ error) {
	for _, write := range conf.ExampleAgents() {
		write.IfSeq = new(uint64(0))
		if _, err := registry.Write(ctx, write); err != nil && !refused(err, http.StatusPreconditionFailed) {
			return tour, err
		}
	}
	about, err := registry.Registry(ctx)
	if err != nil {
		return tour, err
	}
	for i := range cast {
		a := &cast[i]
		current, err := settled(ctx, registry, about.DID, a.name)
		if refused(err, http.StatusNotFound) {
			current, err = d.publish(ctx, registry, a, made{})
		}
		if err != nil {
			return tour, err
		}
		switch record, ours := d.state.Agents[a.name]; {
		case !current.Status.Resolvable():
			tour.Absent = append(tour.Absent, current)
		case ours && record.StatusIndex == current.StatusIndex:
			if err := d.refresh(ctx, registry, a, current, certify); err != nil {
				return tour, err
			}
			if tour.Name == "" && a.path != "" {
				tour.Name, tour.DNSName, tour.Path = a.name, current.DNSName, a.path
			}
		}
	}
	return tour, nil
}

// settled returns an agent. If the registry's URL has changed, it waits for the
// agent to be signed again, with the id and the facts URL that follow from it.
func settled(ctx context.Context, registry *client.Client, registryDID, name string) (api.Agent, error) {
	for deadline := time.Now().Add(10 * time.Second); ; time.Sleep(50 * time.Millisecond) {
		agent, err := registry.Agent(ctx, name)
		giver, _, given := strings.Cut(agent.AgentID, ":agents:demo:")
		if err != nil || !agent.Status.Resolvable() || !given || giver == registryDID || time.Now().After(deadline) {
			return agent, err
		}
	}
}

func refused(err error, code int) bool {
	refusal, ok := errors.AsType[*api.Error](err)
	return ok && refusal.Code == code
}

// refresh does what is still to do for an agent, or has to be done again because
// a port has moved or time has passed.
func (d *Demo) refresh(ctx context.Context, registry *client.Client, a *agent, current api.Agent, certify Certifier) error {
	if record := d.state.Agents[a.name]; record.Port != d.state.Port {
		digest, err := digestFacts(ctx, registry, a.name)
		if digest == record.Facts {
			_, err = d.publish(ctx, registry, a, record)
		}
		if err != nil && !refused(err, http.StatusNotFound) {
			return err
		}
	}
	record := d.state.Agents[a.name]
	if a.attested != nil && record.Attested != current.AgentID {
		if err := d.attest(ctx, registry, current, *a.attested); err != nil {
			return err
		}
		record.Attested = current.AgentID
	}
	if a.name == Caller && (!record.Certified || !d.hasCertificate()) {
		if err := certify(ctx, registry); err != nil {
			return err
		}
		record.Certified = true
	}
	return d.note(a, record)
}

func (d *Demo) note(a *agent, record made) error {
	if d.state.Agents[a.name] == record {
		return nil
	}
	d.state.Agents[a.name] = record
	return d.save()
}

// publish registers the agent too, if it is new.
func (d *Demo) publish(ctx context.Context, registry *client.Client, a *agent, record made) (none api.Agent, _ error) {
	content, err := a.facts("http://" + d.listener.Addr().String())
	if err != nil {
		return none, err
	}
	// An interrupt must not leave an agent that the next run takes for the user's.
	ctx = context.WithoutCancel(ctx)
	published, err := registry.PublishFacts(ctx, a.name, content)
	if err != nil {
		return none, err
	}
	record.StatusIndex, record.Port = published.StatusIndex, d.state.Port
	if record.Facts, err = digestFacts(ctx, registry, a.name); err != nil {
		return none, err
	}
	return published.Agent, d.note(a, record)
}

// digestFacts leaves out the id, which changes with the registry's URL.
func digestFacts(ctx context.Context, registry *client.Client, name string) (string, error) {
	content, err := registry.Facts(ctx, name)
	if err != nil {
		return "", err
	}
	var credential struct {
		Subject map[string]json.RawMessage `json:"credentialSubject"`
	}
	if err := json.Unmarshal(content, &credential); err != nil {
		return "", err
	}
	delete(credential.Subject, "id")
	sorted, err := json.Marshal(credential.Subject)
	return fmt.Sprintf("%x", sha256.Sum256(sorted)), err
}

func (d *Demo) attest(ctx context.Context, registry *client.Client, agent api.Agent, claims trust.Claims) error {
	about, err := registry.Registry(ctx)
	if err != nil {
		return err
	}
	now := time.Now()
	envelope := trust.Envelope{Context: about.URL + api.ContextPath, ValidFrom: now, ValidUntil: now.AddDate(10, 0, 0)}
	draft, err := trust.AttestationDraft(envelope, agent.AgentID, agent.Name, claims)
	if err != nil {
		return err
	}
	public := d.state.auditorPublic()
	statement, err := vc.Sign(draft, vc.Signer{Method: did.FromKey(public) + "#" + did.EncodeMultikey(public), Key: d.state.auditor()})
	if err == nil {
		_, err = registry.PublishStatement(ctx, statement)
	}
	return err
}

// hasCertificate does not ask whether it is revoked: that was the user's doing.
func (d *Demo) hasCertificate() bool {
	config, err := client.AgentConfig(Folder(d.data))
	if err != nil {
		return false
	}
	pair, err := tls.X509KeyPair(config.Certificate, config.Key)
	return err == nil && time.Now().Before(pair.Leaf.NotAfter)
}
