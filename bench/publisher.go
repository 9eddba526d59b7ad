//go:build linux

package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/nandad/nandad/client"
	"github.com/nandad/nandad/wire/api"
)

const (
	publishBatch = 2000
	publishers   = 2
	// fetchers keep the daemon busy while replies are being read.
	fetchers = 16
)

// inParallel calls work with each number below count, in order and at most
// limit at a time, until one call fails.
func inParallel(ctx context.Context, count, limit int, work func(ctx context.Context, i int) error) error {
	group, running := errgroup.WithContext(ctx)
	group.SetLimit(limit)
	for i := 0; i < count && running.Err() == nil; i++ {
		group.Go(func() error { return work(running, i) })
	}
	if err := group.Wait(); err != nil {
		return err
	}
	return ctx.Err()
}

// batches is how many requests publish the population.
func (p population) batches() int { return (int(p) + publishBatch - 1) / publishBatch }

// batch returns the agents of one of them, from first up to but not including end.
func (p population) batch(n int) (first, end agent) {
	return agent(n * publishBatch), agent(min((n+1)*publishBatch, int(p)))
}

// publishFacts makes a new data folder, without DNSSEC, in which every agent
// has hosted facts. It returns how many were published a second.
func (b *bench) publishFacts(ctx context.Context, agents population, data string) (float64, error) {
	log.Printf("publishing the facts of %s", agents)
	s, err := b.newNandad(data, noDNSSEC)
	if err != nil {
		return 0, err
	}
	if err := b.startUnpinned(ctx, s); err != nil {
		return 0, err
	}
	defer s.process.Stop()
	registry, err := s.admin()
	if err != nil {
		return 0, err
	}
	defer registry.Close()

	start := time.Now()
	if err := inParallel(ctx, agents.batches(), publishers, func(ctx context.Context, n int) error {
		var batch api.FactsBatch
		for a, end := agents.batch(n); a < end; a++ {
			batch.Writes = append(batch.Writes, api.FactsWrite{Name: a.urn(), Facts: a.facts()})
		}
		if n > 0 && n%50 == 0 {
			log.Printf("batch %d of %d", n, agents.batches())
		}
		_, err := registry.PublishFactsBatch(ctx, batch)
		return err
	}); err != nil {
		return 0, errors.Join(err, s.process.Alive())
	}
	rate := float64(agents) / time.Since(start).Seconds()
	return rate, s.checkActive(ctx, agents)
}

// fetchFacts asks for the facts of count agents, once each.
func fetchFacts(ctx context.Context, registry *client.Client, count int, nth func(int) agent) error {
	return inParallel(ctx, count, fetchers, func(ctx context.Context, i int) error {
		credential, err := registry.Facts(ctx, nth(i).urn())
		if err != nil {
			return err
		}
		return nth(i).checkCredential(credential)
	})
}

// checkCredential leaves the signature unverified, which would take about as
// long as the daemon takes to answer.
func (a agent) checkCredential(credential []byte) error {
	if !bytes.Contains(credential, []byte(`"`+a.urn()+`"`)) || !bytes.Contains(credential, []byte(`"proofValue"`)) {
		return fmt.Errorf("the reply is not a signed credential about %s", a.urn())
	}
	return nil
}
