package server

import (
	"context"
	"net/http"
	"slices"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/nandad/nandad/server/internal/abuse"
	"github.com/nandad/nandad/server/internal/access"
	"github.com/nandad/nandad/server/internal/accounts"
	"github.com/nandad/nandad/server/internal/answer"
	"github.com/nandad/nandad/server/internal/certs"
	"github.com/nandad/nandad/server/internal/claims"
	"github.com/nandad/nandad/server/internal/health"
	"github.com/nandad/nandad/server/internal/hosting"
	"github.com/nandad/nandad/server/internal/httpapi"
	"github.com/nandad/nandad/server/internal/ledger"
	"github.com/nandad/nandad/server/internal/mirror"
	"github.com/nandad/nandad/server/internal/nandaindex"
	"github.com/nandad/nandad/server/internal/nap"
	"github.com/nandad/nandad/server/internal/oblivious"
	"github.com/nandad/nandad/server/internal/outbound"
	"github.com/nandad/nandad/server/internal/router"
	"github.com/nandad/nandad/server/internal/search"
	"github.com/nandad/nandad/server/internal/views"
	"github.com/nandad/nandad/server/internal/webhooks"
)

// newHandler joins up the services behind the HTTPS listener, and starts their
// background work.
func (s *Server) newHandler(ctx context.Context, engine *answer.Engine, metrics *prometheus.Registry, secrets secrets, dialer *outbound.Dialer) (*httpapi.Handler, error) {
	settings, registry, tokens := s.settings, s.registry, secrets.tokens
	rule, hosted := access.New(registry, settings), hosting.New(registry, dialer.HTTPClient(), hosting.Policy{Issuers: settings.Trust.Issuers, AllowUnsigned: settings.Router.AllowUnsignedFacts})
	var index *search.Index
	if settings.Discovery.Enabled {
		index = search.New(registry)
		s.running.Go(func() { index.Run(ctx) })
	}

	monitor := health.New(health.Config{Settings: settings.Health, Registry: registry, Hosting: hosted, Dialer: dialer, Authority: s.identity.Anchors()[0], Metrics: metrics, Log: s.log})

	copies := mirror.New(mirror.Config{Registry: registry, Access: rule, Hosting: hosted, Dialer: dialer, Log: s.log})
	s.running.Go(func() { copies.Run(ctx) })

	ranker, err := router.New(router.Config{Settings: settings, Registry: registry, Access: rule, Hosting: hosted, Health: monitor, Search: index, ShardSecret: append([]byte("shards"), secrets.cookie[:]...)})
	if err != nil {
		return nil, err
	}

	hooks := webhooks.New(webhooks.Config{Settings: settings, Registry: registry, Access: rule, Dialer: dialer, Metrics: metrics, Log: s.log})
	people, err := accounts.New(accounts.Config{Settings: settings, Registry: registry, Access: rule, Tokens: tokens, Dialer: dialer, AdminToken: secrets.adminToken, EndWebhooks: hooks.SwitchOffAll, Log: s.log})
	if err != nil {
		return nil, err
	}

	proofs, err := claims.New(claims.Config{Settings: settings, Registry: registry, Access: rule, Tokens: tokens, Dialer: dialer, Log: s.log})
	if err != nil {
		return nil, err
	}

	certificates := certs.New(certs.Config{Settings: settings, Registry: registry, Access: rule, Tokens: tokens, Authority: secrets.authority, Identity: s.identity, Log: s.log})

	doorman, err := views.NewDoorman(&settings, registry, certificates.Identify)
	if err != nil {
		return nil, err
	}

	nexus := nap.New(nap.Config{Settings: settings, Registry: registry, Access: rule, Tokens: tokens, Accounts: people, Certificates: certificates, Hosting: hosted, Health: monitor.Status, Log: s.log})

	reports := &abuse.Service{Registry: registry, Find: nexus.Find}

	history, err := ledger.New(ledger.Config{Settings: settings, Registry: registry, Log: s.log})
	if err != nil {
		return nil, err
	}

	nanda := nandaindex.New(nandaindex.Config{Settings: settings, Registry: registry, Access: rule, Hosting: hosted, Search: index})

	gateway := oblivious.NewGateway(registry, secrets.gateway, func(w http.ResponseWriter, r *http.Request) { s.web.Handler.ServeHTTP(w, r) })

	for _, run := range []func(context.Context){monitor.Run, people.Run, proofs.Run, certificates.Run, nexus.Run, hooks.Run} {
		s.running.Go(func() { run(ctx) })
	}
	return &httpapi.Handler{
		Settings: settings, Registry: registry, Engine: engine, Hosting: hosted, Search: index, Metrics: metrics, Log: s.log, Running: ctx,
		AdminToken: secrets.adminToken, Access: rule, Tokens: tokens, Sessions: people, Certificates: certificates, Doorman: doorman,
		Others: slices.Concat(
			rule.Routes(people.Find), people.Routes(), proofs.Routes(), certificates.Routes(), nexus.Routes(), gateway.Routes(),
			copies.Routes(),
			reports.Routes(), history.Routes(), hooks.Routes(), nanda.Routes(), ranker.Routes(),
		),
	}, nil
}
