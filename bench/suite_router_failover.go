//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"net"
	"net/http"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/nandad/nandad/bench/internal/report"
	"github.com/nandad/nandad/client"
	"github.com/nandad/nandad/wire/api"
)

const (
	callers = 8
	callGap = 10 * time.Millisecond
	// callTimeout is what a caller loses on a silent endpoint, beside the router's delay.
	callTimeout = 100 * time.Millisecond
	// An outage and the recovery take some seven seconds.
	maxOutages = 3
	moveLimit  = 15 * time.Second
)

// A site is an endpoint in this program that can die, fall silent and come back.
type site struct {
	address string
	server  *http.Server // nil while it is dead
	silent  atomic.Bool
}

func newSite() (*site, error) {
	s := &site{address: "127.0.0.1:0"}
	return s, s.revive()
}

func (s *site) url() string { return "http://" + s.address }

func (s *site) revive() error {
	if s.silent.Store(false); s.server != nil {
		return nil
	}
	listener, err := net.Listen("tcp", s.address)
	if err != nil {
		return err
	}
	server := &http.Server{ReadHeaderTimeout: time.Minute, Handler: http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		if s.silent.Load() {
			<-r.Context().Done()
		}
	})}
	s.address, s.server = listener.Addr().String(), server
	go func() { _ = server.Serve(listener) }() // it ends with kill
	return nil
}

func (s *site) hush() { s.silent.Store(true) }

func (s *site) kill() {
	if s.server != nil {
		s.server.Close()
		s.server = nil
	}
}

// traffic is the endpoint that last served each caller.
type traffic [callers]atomic.Pointer[string]

// call asks the router before each request, and tries only the first endpoint, so
// that it is the router which moves it.
func (t *traffic) call(ctx context.Context, resolver *client.Resolver, caller int) error {
	via := &http.Client{Timeout: callTimeout, Transport: new(http.Transport)}
	defer via.CloseIdleConnections()
	for ; ctx.Err() == nil; time.Sleep(callGap) {
		found, err := resolver.Route(context.WithoutCancel(ctx), routedAgent, api.Hints{Location: countries[0]})
		if err != nil {
			return err
		}
		if found.Outage != nil {
			return found.Outage
		}
		request, err := http.NewRequestWithContext(ctx, http.MethodGet, found.Endpoint, nil)
		if err != nil {
			return err
		}
		if reply, err := via.Do(request); err == nil {
			reply.Body.Close()
			t[caller].Store(&found.Endpoint)
		}
	}
	return nil
}

// await returns the milliseconds until every caller has been served at url, or
// every one elsewhere.
func (t *traffic) await(ctx context.Context, url string, there bool) (float64, error) {
	start := time.Now()
	for i := range t {
		for last := t[i].Load(); last == nil || (*last == url) != there; last = t[i].Load() {
			if time.Sleep(time.Millisecond); ctx.Err() != nil || time.Since(start) > moveLimit {
				return 0, errors.New("the callers did not move")
			}
		}
	}
	return millis(time.Since(start)), nil
}

func (b *bench) failover(ctx context.Context, s *server, sites []*site) error {
	if err := s.publishPool(ctx, sites, "failover"); err != nil {
		return err
	}
	config, err := s.clientConfig()
	if err != nil {
		return err
	}
	registry, err := client.New(config)
	if err != nil {
		return err
	}
	defer registry.Close()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	group, ctx := errgroup.WithContext(ctx)
	var t traffic
	for i := range callers {
		group.Go(func() error {
			resolver, err := client.NewResolver(registry, client.Policy{})
			if err != nil {
				return err
			}
			defer resolver.Close()
			return t.call(ctx, resolver, i)
		})
	}
	group.Go(func() error {
		defer stop()
		return b.outages(ctx, s, sites[0], &t)
	})
	return group.Wait()
}

func (b *bench) outages(ctx context.Context, s *server, best *site, t *traffic) error {
	table := report.NewTable(fmt.Sprintf("Failover of %d callers, ms", callers), "the best endpoint", "moved, median", "worst", "back, median", "worst")
	for _, outage := range []struct {
		label string
		begin func()
	}{{"is killed", best.kill}, {"falls silent", best.hush}} {
		var moved, back []float64
		for range min(b.rounds, maxOutages) {
			log.Printf("the best endpoint %s", outage.label)
			if err := s.awaitHealthy(ctx); err != nil {
				return err
			}
			if _, err := t.await(ctx, best.url(), true); err != nil {
				return err
			}
			time.Sleep(time.Duration(b.random.Int64N(int64(cycle)))) // out of phase with the probes
			outage.begin()
			away, err := t.await(ctx, best.url(), false)
			if err = errors.Join(err, best.revive()); err != nil {
				return err
			}
			home, err := t.await(ctx, best.url(), true)
			if err != nil {
				return err
			}
			moved, back = append(moved, away), append(back, home)
		}
		table.AddFigures(outage.label, report.Median(moved), slices.Max(moved), report.Median(back), slices.Max(back))
		b.judge(report.AtMost("Failover when the best endpoint "+outage.label+", worst ms", slices.Max(moved), 1000))
	}
	fmt.Println(table)
	return nil
}
