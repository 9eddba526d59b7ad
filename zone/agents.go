package zone

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/nandad/nandad/wire/agentname"
	"github.com/nandad/nandad/wire/api"
	"github.com/nandad/nandad/zone/internal/lifecycle"
	"github.com/nandad/nandad/zone/internal/record"
)

// A written is what one write left behind.
type written struct {
	agent   *record.Record // after a purge, as it was
	outcome api.Outcome
}

// Write applies one write, which the caller has authorised. When it returns
// the change is on disk and in DNS. A refusal is an *api.Error.
func (r *Registry) Write(ctx context.Context, w api.Write) (api.Agent, api.Outcome, error) {
	results, err := r.write(ctx, api.Batch{Writes: []api.Write{w}})
	if refusal, ok := errors.AsType[*api.Error](err); ok {
		refusal.Index = nil
	}
	if err != nil {
		return api.Agent{}, "", err
	}
	return r.describe(results[0].agent), results[0].outcome, nil
}

// Batch is Write for many writes, of which all apply or none.
func (r *Registry) Batch(ctx context.Context, batch api.Batch) ([]api.Result, error) {
	all, err := r.write(ctx, batch)
	if err != nil {
		return nil, err
	}
	results := make([]api.Result, len(all))
	for i, w := range all {
		results[i] = api.Result{
			DNSName: w.agent.Key.DNSName(r.settings.Zone), Outcome: w.outcome,
			Status: record.Statuses[w.agent.Status], Seq: w.agent.Seq,
		}
	}
	return results, nil
}

func (r *Registry) write(ctx context.Context, batch api.Batch) ([]written, error) {
	writes := make([]lifecycle.Write, len(batch.Writes))
	for i, w := range batch.Writes {
		var refusal *api.Error
		writes[i], refusal = lifecycle.Check(w, r.settings.Zone)
		if refusal == nil && r.zone.Reserved(writes[i].Key) {
			refusal = lifecycle.Refuse(http.StatusConflict, "%s is the zone's name server", writes[i].Name)
		}
		if refusal != nil {
			return nil, at(i, refusal)
		}
	}
	results := make([]written, len(writes))
	return results, r.submit(ctx, &request{dryRun: batch.DryRun, decide: func(g *group) error {
		for i := range writes {
			w := &writes[i]
			before := g.agent(w.Key)
			after, outcome, refusal := w.Apply(before, &g.Moment)
			if refusal != nil {
				return at(i, refusal)
			}
			if after != before {
				g.stage(w.Key, w.Action, before, after)
			}
			if results[i] = (written{after, outcome}); after == nil {
				results[i].agent = before
			}
		}
		return nil
	}})
}

func at(index int, refusal *api.Error) error {
	refusal.Index = &index
	return refusal
}

// Agent returns the agent that has a name, whatever its status.
func (r *Registry) Agent(ctx context.Context, spelling string) (api.Agent, error) {
	name, err := agentname.Parse(spelling, r.settings.Zone)
	if err != nil {
		return api.Agent{}, lifecycle.Refuse(http.StatusBadRequest, "%v", err)
	}
	key, now := record.KeyOf(name), r.now().Unix()
	agent := r.zone.Agent(key)
	if agent != nil && agent.Status.Resolvable() && now >= agent.Expires && r.upkeep(ctx, key) == nil {
		agent = r.zone.Agent(key)
	}
	if agent == nil {
		return api.Agent{}, lifecycle.Refuse(http.StatusNotFound, "%s is not registered", name.DNS(r.settings.Zone))
	}
	return r.describe(agent), nil
}

// Agents yields every agent once, in no order, without stopping writes.
func (r *Registry) Agents(yield func(api.Agent) bool) {
	for agent := range r.zone.Agents {
		if !yield(r.describe(agent)) {
			return
		}
	}
}

func (r *Registry) describe(a *record.Record) api.Agent {
	issuer, ttl, now := &r.issuers[a.Issuer], a.TTL, r.now().Unix()
	agent := api.Agent{
		Name: a.URN(), DNSName: a.Key.DNSName(r.settings.Zone), Seq: a.Seq,
		Spec: api.Spec{
			AgentID: a.DID(issuer), FactsURL: a.Expand(a.Facts, issuer), PrivateFactsURL: a.Expand(a.Private, issuer),
			AdaptiveRouterURL: a.Expand(a.Router, issuer), Endpoint: a.Expand(a.Endpoint, issuer),
			Protocol: a.Protocol, TTL: &ttl, Lease: a.Lease,
			Status: record.Statuses[lifecycle.StatusAt(a, now)],
			Sunset: a.Sunset, Replacement: a.Replacement, Reason: a.Reason,
		},
	}
	if a.IsRegistry {
		agent.Kind = lifecycle.KindRegistry
	}
	if a.LeaseRuns() {
		agent.LeaseEnds = time.Unix(a.LeaseEnds, 0).UTC()
	}
	if a.Status.Resolvable() && now < a.Expires {
		agent.TXT = string(a.AppendLine(nil, issuer))
	}
	return agent
}
