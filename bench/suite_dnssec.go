//go:build linux

package main

import (
	"context"
	"fmt"
	"time"

	"github.com/nandad/nandad/bench/internal/report"
)

// dnssec compares the servers on queries with DO.
func (b *bench) dnssec(ctx context.Context) error {
	data, err := b.dataset(ctx)
	if err != nil {
		return err
	}
	servers, err := b.lineUp(lineup{data: data.registry, zone: data.signedZone, onlineZone: data.zone})
	if err != nil {
		return err
	}
	signed := workload{agents: b.agents, dnssec: true}
	if err := b.bringUp(ctx, servers, signed); err != nil {
		return err
	}
	all, err := b.withEcho(ctx, servers)
	if err != nil {
		return err
	}
	c, err := b.compare(ctx, "Uniform names with DO", trialsOf(all, signed))
	if err != nil {
		return err
	}
	memory, err := printMemory("Memory with DNSSEC", servers)
	if err != nil {
		return err
	}
	b.judge(
		report.AtLeast("DO: queries per CPU-second ÷ the better pre-signed peer's", c.leadOverPeers(), 1.15),
		report.AtMost("DO: memory ÷ the smaller pre-signed peer's", memory.againstPeers(), 0.5),
		report.AtLeast("DO: queries per CPU-second ÷ mod-onlinesign's", c.leadOver(knotOnlineName), 10),
	)
	if !b.wants(nandadName) {
		return nil
	}
	return b.flood(ctx, servers[0], signed)
}

// flood measures what absent names, whose denials must be signed, take from
// the names that exist.
func (b *bench) flood(ctx context.Context, s *server, calm workload) error {
	const flooded = "flooded"
	flood := calm
	flood.absentEvery = 5

	var signed, truncated float64
	var elapsed time.Duration
	around := func(measure func() error) error {
		before, err := s.metrics(ctx, signedDenials, truncatedDenials)
		if err != nil {
			return err
		}
		start := time.Now()
		if err := measure(); err != nil {
			return err
		}
		elapsed += time.Since(start)
		after, err := s.metrics(ctx, signedDenials, truncatedDenials)
		signed += after[signedDenials] - before[signedDenials]
		truncated += after[truncatedDenials] - before[truncatedDenials]
		return err
	}
	c, err := b.compare(ctx, "Uniform names with DO, calm and with one in five absent", []trial{
		{label: nandadName, server: s, workload: calm},
		{label: flooded, server: s, workload: flood, around: around},
	})
	if err != nil {
		return err
	}
	table := report.NewTable("Denials during those rounds", "", "replies", "a second")
	table.AddFigures("signed", signed, signed/elapsed.Seconds())
	table.AddFigures("truncated", truncated, truncated/elapsed.Seconds())
	fmt.Println(table)

	kept := flood.existingShare() * c.median(flooded, round.rate) / c.median(nandadName, round.rate)
	b.judge(report.AtLeast("DO: rate of existing names in the flood ÷ calm", kept, 0.7))
	return nil
}
