//go:build linux

package main

import (
	"context"
	"log"
	"time"

	"github.com/nandad/nandad/bench/internal/report"
)

// restart compares how soon the servers answer again.
func (b *bench) restart(ctx context.Context) error {
	data, err := b.dataset(ctx)
	if err != nil {
		return err
	}
	servers, err := b.lineUp(lineup{data: data.registry, zone: data.zone, nsdDatabase: "nsd.db"})
	if err != nil {
		return err
	}
	seconds, err := b.timeRestarts(ctx, servers, b.agents)
	if err != nil {
		return err
	}
	seconds.print("Restart to first answer", "seconds", servers)
	b.judge(report.AtMost("Restart to first answer ÷ the faster peer's", seconds.againstPeers(), 0.25))
	return nil
}

// timeRestarts returns each server's median time to its first answer, and
// leaves all of them stopped.
func (b *bench) timeRestarts(ctx context.Context, servers []*server, agents population) (costs, error) {
	// The untimed start warms the page cache and lets NSD compile its database.
	if err := b.bringUp(ctx, servers, workload{agents: agents}); err != nil {
		return nil, err
	}
	for _, s := range servers {
		s.process.Stop()
	}
	times := make(map[string][]float64)
	for n := range b.restarts {
		log.Printf("restart %d of %d", n+1, b.restarts)
		for _, s := range servers {
			if err := b.flushDisk(); err != nil {
				return nil, err
			}
			start := time.Now()
			if err := s.launch(ctx, b.serverCore); err != nil {
				return nil, err
			}
			if err := s.awaitAnswer(ctx, agents.pick(b.random)); err != nil {
				return nil, err
			}
			times[s.name] = append(times[s.name], time.Since(start).Seconds())
			s.process.Stop()
		}
	}
	medians := make(costs)
	for name, seconds := range times {
		medians[name] = report.Median(seconds)
	}
	return medians, nil
}
