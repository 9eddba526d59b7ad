//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/nandad/nandad/client"
)

const (
	// resolving is how many clients resolve at once. All of them together
	// would overflow the DNS cache's socket.
	resolving = 16
	// cycle is the time between heartbeats, and a multiple of that between polls.
	cycle = time.Second
	// refusalLimit is how long a client may go on relying on an agent before
	// the trial fails.
	refusalLimit = 10 * time.Second
)

// A fleet is SDK clients that share nothing, not even a connection.
type fleet []member

type member struct {
	client   *client.Client
	resolver *client.Resolver
}

// newFleet returns clients that have each resolved a. The caller closes them,
// even after an error.
func newFleet(ctx context.Context, size int, config client.Config, policy client.Policy, a agent) (fleet, error) {
	f := make(fleet, size)
	return f, inParallel(ctx, size, resolving, func(ctx context.Context, i int) (err error) {
		m := &f[i]
		if m.client, err = client.New(config); err != nil {
			return err
		}
		if m.resolver, err = client.NewResolver(m.client, policy); err != nil {
			return err
		}
		_, err = m.resolver.Resolve(ctx, a.urn())
		return err
	})
}

func (f fleet) close() {
	for _, m := range f {
		if m.resolver != nil {
			m.resolver.Close()
			m.client.Close()
		}
	}
}

// A refusal is when and why a client ceased to rely on an agent.
type refusal struct {
	at    time.Time
	cause error
}

// guard has every client resolve a and guard the result until ctx ends. They
// start at even steps over a cycle, so that their polls are out of phase.
func (f fleet) guard(ctx context.Context, a agent) (<-chan refusal, error) {
	refusals, start := make(chan refusal, len(f)), time.Now()
	return refusals, inParallel(ctx, len(f), resolving, func(running context.Context, i int) error {
		time.Sleep(time.Until(start.Add(cycle * time.Duration(i) / time.Duration(len(f)))))
		resolution, err := f[i].resolver.Resolve(running, a.urn())
		if err != nil {
			return err
		}
		guarded, stop := f[i].resolver.Guard(ctx, resolution)
		context.AfterFunc(guarded, func() {
			refusals <- refusal{time.Now(), context.Cause(guarded)}
			stop()
		})
		return nil
	})
}

// delays are the milliseconds that clients took to refuse.
type delays struct{ fromAck, fromSending []float64 }

// collect adds count refusals, each of which must follow the write and have
// the wanted cause.
func (d *delays) collect(refusals <-chan refusal, count int, want error, sent, acknowledged time.Time) error {
	limit := time.After(refusalLimit)
	for left := count; left > 0; left-- {
		select {
		case <-limit:
			return fmt.Errorf("%d clients had not refused after %s", left, refusalLimit)
		case r := <-refusals:
			if r.at.Before(sent) {
				return fmt.Errorf("a client refused before the write: %w", r.cause)
			}
			if !errors.Is(r.cause, want) {
				return fmt.Errorf("a client refused for the wrong reason: %w", r.cause)
			}
			// An event can overtake the acknowledgement.
			d.fromAck = append(d.fromAck, millis(max(0, r.at.Sub(acknowledged))))
			d.fromSending = append(d.fromSending, millis(r.at.Sub(sent)))
		}
	}
	return nil
}
