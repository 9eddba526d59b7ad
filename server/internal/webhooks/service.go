// Package webhooks tells subscribers what the ledger says, as docs/webhooks.md
// describes.
//
// There is no queue. Each active subscription has a cursor into the ledger and
// one goroutine, its sender, with at most one request under way. So a receiver
// can hold up only itself, and a backlog takes no room. The senders share one
// feed, which reads the ledger, and one clerk, who saves their progress.
package webhooks

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"golang.org/x/time/rate"

	"github.com/nandad/nandad/conf"
	"github.com/nandad/nandad/server/internal/access"
	"github.com/nandad/nandad/server/internal/outbound"
	"github.com/nandad/nandad/zone"
)

// wakeInterval is the least time between two wakings of the senders, however
// fast commits come.
const wakeInterval = 50 * time.Millisecond

// Config is what a Service needs.
type Config struct {
	Settings conf.Settings
	Registry *zone.Registry
	Access   *access.Service
	Dialer   *outbound.Dialer
	Metrics  prometheus.Registerer
	Log      *slog.Logger
}

// limits are constants, but for tests.
type limits struct {
	// perParty counts every subscription of a party, and active all those that
	// have a sender, which bounds the goroutines and connections.
	perParty, active int
	timeout          time.Duration
	// waits follow the failed attempts at one event. The last is repeated.
	waits    []time.Duration
	attempts int
	// lag is how long an event may wait behind others.
	lag time.Duration
	// Attempts a second, to one destination and in all. The operator's
	// subscriptions do not count.
	destinationRate, totalRate int
}

var defaultLimits = limits{
	perParty: 10, active: 1000,
	timeout:  10 * time.Second,
	waits:    []time.Duration{time.Second, 5 * time.Second, 25 * time.Second, 2 * time.Minute, 10 * time.Minute},
	attempts: 150, // a day's worth
	lag:      72 * time.Hour,

	destinationRate: 100, totalRate: 1000,
}

// A Service serves one registry.
type Service struct {
	Config
	limits   limits
	feed     *feed
	clerk    *clerk
	pace     *rate.Limiter
	attempts *prometheus.CounterVec

	// changed takes the key of a subscription that has come, gone or been
	// switched off.
	changed chan string
	stopped chan struct{}

	// These are Run's own.
	senders map[string]*sender
	running sync.WaitGroup
}

// New returns a service, whose routes need Run.
func New(config Config) *Service { return newService(config, defaultLimits) }

func newService(config Config, limits limits) *Service {
	s := &Service{
		Config: config, limits: limits, pace: newPace(limits.totalRate),
		changed: make(chan string), stopped: make(chan struct{}), senders: map[string]*sender{},
		attempts: prometheus.NewCounterVec(prometheus.CounterOpts{
			Name: "nap_webhook_deliveries_total", Help: "Attempts to deliver a webhook, by whether they succeeded.",
		}, []string{"success"}),
	}
	s.feed, s.clerk = newFeed(&s.Config), newClerk(config.Registry)
	s.attempts.WithLabelValues("true")
	s.attempts.WithLabelValues("false")
	config.Metrics.MustRegister(s.attempts)
	return s
}

// Run delivers until ctx ends, and then saves what has been delivered.
func (s *Service) Run(ctx context.Context) {
	s.running.Go(func() { s.clerk.run(ctx) })
	var keys []string
	err := s.Registry.Documents(string(subscriptions), "", func(key string, _ []byte) error {
		keys = append(keys, key)
		return nil
	})
	if err != nil {
		s.Log.Error("cannot read the webhook subscriptions", "error", err)
	}
	for _, key := range keys {
		s.reconcile(ctx, key)
	}

	s.follow(ctx)

	close(s.stopped)
	s.running.Wait()
	if err := s.clerk.save(context.WithoutCancel(ctx)); err != nil {
		s.Log.Warn("cannot save the progress of webhooks, so some will be delivered again", "error", err)
	}
}

// follow does not so much as watch for commits while there is no sender.
func (s *Service) follow(ctx context.Context) {
	var rested <-chan time.Time
	for {
		var committed <-chan struct{}
		if len(s.senders) > 0 && rested == nil {
			if committed = s.Registry.Changed(); s.feed.catchUp() {
				committed, rested = nil, time.After(wakeInterval)
			}
		}
		select {
		case <-committed:
		case <-rested:
			rested = nil
		case key := <-s.changed:
			s.reconcile(ctx, key)
		case <-ctx.Done():
			return
		}
	}
}

// reconsider has Run look at a subscription again.
func (s *Service) reconsider(key string) {
	select {
	case s.changed <- key:
	case <-s.stopped:
	}
}

// reconcile starts or stops a sender, as the stored subscription requires.
func (s *Service) reconcile(ctx context.Context, key string) {
	sub, at, err := load(s.Registry, key)
	if err != nil {
		s.Log.Error("cannot read a webhook subscription", "error", err)
		return
	}
	switch current, active := s.senders[key], sub != nil && sub.Off == ""; {
	case active && current == nil:
		ctx, stop := context.WithCancel(ctx)
		current = s.newSender(sub, at, stop)
		s.senders[key] = current
		s.running.Go(func() { current.run(ctx) })
	case !active && current != nil:
		current.stop()
		if delete(s.senders, key); len(s.senders) == 0 {
			s.feed.forget()
		}
	}
}

// sleep reports false if ctx ends first.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}
