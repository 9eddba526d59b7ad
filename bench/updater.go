//go:build linux

package main

import (
	"context"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"
	"golang.org/x/sync/errgroup"

	"github.com/nandad/nandad/client"
	"github.com/nandad/nandad/wire/api"
)

// An updater gives random agents new endpoints, and remembers what the daemon
// acknowledged. It is safe for concurrent use.
type updater struct {
	registry *client.Client
	agents   population
	*updates
}

// updates can be shared by updaters that write to different nodes.
type updates struct {
	mu           sync.Mutex
	random       *rand.Rand
	acknowledged int
	unverified   map[agent]update // each agent's latest
}

// drawn makes every endpoint new.
var drawn atomic.Int64

type update struct {
	seq      uint64
	endpoint string
}

func (b *bench) newUpdater(registry *client.Client) *updater {
	return &updater{
		registry: registry, agents: b.agents,
		updates: &updates{random: rand.New(rand.NewPCG(seed, b.random.Uint64())), unverified: make(map[agent]update)},
	}
}

// send sends one batch of updates.
func (u *updater) send(ctx context.Context, size int) error {
	agents, writes := make([]agent, size), make([]api.Write, size)
	u.mu.Lock()
	for i := range size {
		agents[i] = u.agents.pick(u.random)
		writes[i] = agents[i].put()
		writes[i].Endpoint = fmt.Sprintf("https://%s/a2a/%d", agents[i].domain(), drawn.Add(1))
	}
	u.mu.Unlock()

	results, err := commit(ctx, u.registry, writes, api.Updated)
	if err != nil {
		return err
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	u.acknowledged += size
	for i, result := range results {
		if result.Seq > u.unverified[agents[i]].seq {
			u.unverified[agents[i]] = update{result.Seq, writes[i].Endpoint}
		}
	}
	return nil
}

// commit sends a batch in which every write must have the given outcome.
func commit(ctx context.Context, registry *client.Client, writes []api.Write, want api.Outcome) ([]api.Result, error) {
	reply, err := registry.Batch(ctx, api.Batch{Writes: writes})
	if err != nil {
		return nil, err
	}
	if len(reply.Results) != len(writes) {
		return nil, fmt.Errorf("%d writes got %d results", len(writes), len(reply.Results))
	}
	for _, result := range reply.Results {
		if result.Outcome != want {
			return nil, fmt.Errorf("%s was %s, not %s", result.DNSName, result.Outcome, want)
		}
	}
	return reply.Results, nil
}

// trickle sends a batch at each interval while work runs. A slow
// acknowledgement does not hold back the next batch.
func (u *updater) trickle(ctx context.Context, size int, interval time.Duration, work func() error) error {
	var group errgroup.Group
	done := make(chan struct{})
	group.Go(func() error {
		defer close(done)
		return work()
	})
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for {
		group.Go(func() error { return u.send(ctx, size) })
		select {
		case <-ticker.C:
		case <-done:
			return group.Wait()
		}
	}
}

// saturate keeps writers batches in flight for at least the given time.
func (u *updater) saturate(ctx context.Context, size, writers int, length time.Duration) error {
	group, ctx := errgroup.WithContext(ctx)
	start := time.Now()
	for range writers {
		group.Go(func() (err error) {
			for err == nil && time.Since(start) < length {
				err = u.send(ctx, size)
			}
			return err
		})
	}
	return group.Wait()
}

// verify reads every agent that was updated since the last call over DNS, and
// returns how many lack their latest update.
func (u *updater) verify(s *server) (missing int, err error) {
	conn, err := s.dial()
	if err != nil {
		return 0, err
	}
	defer conn.Close()
	u.mu.Lock()
	defer u.mu.Unlock()
	for a, want := range u.unverified {
		reply, _, err := ask(conn, question{a, dns.TypeTXT}, false)
		if err != nil {
			return 0, fmt.Errorf("reading %s back: %w", a.dnsName(), err)
		}
		if record, err := recordIn(reply); err != nil || record.Endpoint != want.endpoint {
			missing++
		}
	}
	clear(u.unverified)
	return missing, nil
}
