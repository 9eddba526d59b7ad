//go:build linux

package main

import (
	"context"
	"fmt"
	"log"
	"time"

	"github.com/nandad/nandad/bench/internal/report"
	"github.com/nandad/nandad/client"
	"github.com/nandad/nandad/wire/api"
)

const (
	trickleBatch    = 50
	trickleInterval = 50 * time.Millisecond
	// Several batches are in flight, so that one is signed while another is
	// being written.
	fullBatch   = 1000
	fullWriters = 4
	// hostedAgents are added to find the size of a record with hosted facts.
	hostedAgents = 1000
)

// updates measures what writes cost and how fast they go.
func (b *bench) updates(ctx context.Context) error {
	if !b.wants(nandadName) {
		return nil
	}
	data, err := b.dataset(ctx)
	if err != nil {
		return err
	}
	copied, err := b.copyOf(ctx, data, "updated")
	if err != nil {
		return err
	}
	s, err := b.startNandad(ctx, copied, "", b.agents)
	if err != nil {
		return err
	}
	registry, err := s.admin()
	if err != nil {
		return err
	}
	defer registry.Close()

	if err := b.recordSizes(ctx, s, registry); err != nil {
		return err
	}
	if err := b.queriesDuringUpdates(ctx, s, b.newUpdater(registry)); err != nil {
		return err
	}
	return b.updatesAtFullSpeed(ctx, s, b.newUpdater(registry))
}

// recordSizes adds its hosted agents to the full registry, so that their
// names and numbers are as long as the others'.
func (b *bench) recordSizes(ctx context.Context, s *server, registry *client.Client) error {
	before, err := s.metrics(ctx, recordBytes, activeAgents)
	if err != nil {
		return err
	}
	about, err := registry.Registry(ctx)
	if err != nil {
		return err
	}
	writes := make([]api.Write, hostedAgents)
	for i := range writes {
		urn := (agent(b.agents) + agent(i)).urn()
		writes[i] = api.Write{Name: urn, Spec: api.Spec{FactsURL: about.URL + "/v1/facts/" + urn}}
	}
	if _, err := commit(ctx, registry, writes, api.Created); err != nil {
		return err
	}
	after, err := s.metrics(ctx, recordBytes)
	if err != nil {
		return err
	}
	usual := before[recordBytes] / before[activeAgents]
	hosted := (after[recordBytes] - before[recordBytes]) / hostedAgents
	if hosted <= 0 {
		return fmt.Errorf("%s did not grow with new agents", recordBytes)
	}
	b.judge(
		report.AtMost("Stored record, usual facts path (bytes)", usual, 120),
		report.AtMost("Stored record, hosted facts (bytes)", hosted, 120),
	)
	return s.awaitQuiet(ctx)
}

func (b *bench) queriesDuringUpdates(ctx context.Context, s *server, u *updater) error {
	const busy = "updating"
	var elapsed time.Duration
	missing := 0
	around := func(measure func() error) error {
		start := time.Now()
		if err := u.trickle(ctx, trickleBatch, trickleInterval, measure); err != nil {
			return err
		}
		elapsed += time.Since(start)
		n, err := u.verify(s)
		if err != nil {
			return err
		}
		missing += n
		return s.awaitQuiet(ctx) // or the next quiet round would pay for this one
	}
	uniform := workload{agents: b.agents}
	c, err := b.compare(ctx, "Uniform names, quiet and with 1,000 updates/s", []trial{
		{label: nandadName, server: s, workload: uniform},
		{label: busy, server: s, workload: uniform, around: around},
	})
	if err != nil {
		return err
	}
	printUpdates("Updates during those rounds", u.acknowledged, elapsed, missing)
	b.judge(
		report.AtLeast("Query rate during updates ÷ quiet", c.median(busy, round.rate)/c.median(nandadName, round.rate), 0.8),
		report.AtMost("Queries lost during updates", float64(c.lost(busy)), 0),
	)
	return noneMissing(missing)
}

func (b *bench) updatesAtFullSpeed(ctx context.Context, s *server, u *updater) error {
	log.Printf("updating at full speed for %s", b.updateTime)
	s.process.Stop()
	if err := b.startUnpinned(ctx, s); err != nil {
		return err
	}
	if err := s.awaitQuiet(ctx); err != nil {
		return err
	}
	start := time.Now()
	if err := u.saturate(ctx, fullBatch, fullWriters, b.updateTime); err != nil {
		return err
	}
	elapsed := time.Since(start)

	log.Print("killing nandad, and reading the updates back after a restart")
	s.process.Kill()
	if err := b.startUnpinned(ctx, s); err != nil {
		return err
	}
	missing, err := u.verify(s)
	if err != nil {
		return err
	}
	printUpdates(fmt.Sprintf("Updates on both cores, %d batches of %d in flight", fullWriters, fullBatch), u.acknowledged, elapsed, missing)
	b.judge(report.AtLeast("Durable updates/s", float64(u.acknowledged)/elapsed.Seconds(), 10_000))
	return noneMissing(missing)
}

func printUpdates(title string, acknowledged int, elapsed time.Duration, missing int) {
	table := report.NewTable(title, "", "acknowledged", "seconds", "updates/s", "missing from DNS")
	table.Add(nandadName, report.Count(acknowledged), report.Number(elapsed.Seconds()),
		report.Number(float64(acknowledged)/elapsed.Seconds()), report.Count(missing))
	fmt.Println(table)
}

func noneMissing(missing int) error {
	if missing > 0 {
		return fmt.Errorf("%d acknowledged updates are not in DNS", missing)
	}
	return nil
}
