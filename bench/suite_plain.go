//go:build linux

package main

import (
	"context"
	"math"
	"slices"

	"github.com/nandad/nandad/bench/internal/report"
)

// mixes are the workloads that have no target of their own.
var mixes = []struct {
	name, title string
	workload    workload
}{
	{"zipf", "Zipf names", workload{zipf: true}},
	{"absent", "Absent names", workload{absentEvery: 1}},
	{"tcp", "Uniform names over TCP", workload{tcp: true}},
}

// plain compares the servers on queries without DO.
func (b *bench) plain(ctx context.Context) error {
	data, err := b.dataset(ctx)
	if err != nil {
		return err
	}
	servers, err := b.lineUp(lineup{data: data.registry, zone: data.zone})
	if err != nil {
		return err
	}
	uniform := workload{agents: b.agents}
	if err := b.bringUp(ctx, servers, uniform); err != nil {
		return err
	}
	all, err := b.withEcho(ctx, servers)
	if err != nil {
		return err
	}
	c, err := b.compare(ctx, "Uniform names", trialsOf(all, uniform))
	if err != nil {
		return err
	}
	memory, err := printMemory("Memory", servers)
	if err != nil {
		return err
	}
	user := make(costs)
	slowest := math.Inf(1)
	for _, s := range servers {
		user[s.name] = c.median(s.name, round.userMicros)
		slowest = min(slowest, c.median(s.name, round.rate))
	}
	b.judge(
		report.AtLeast("Queries per CPU-second ÷ the better peer's", c.leadOverPeers(), 1.15),
		report.AtMost("User CPU per query ÷ the better peer's", user.againstPeers(), 1.0/3),
		report.AtMost("Memory ÷ the smaller peer's", memory.againstPeers(), 0.5),
	)

	for _, mix := range mixes {
		if slices.Contains(b.mixes, mix.name) {
			mix.workload.agents = b.agents
			if _, err := b.compare(ctx, mix.title, trialsOf(servers, mix.workload)); err != nil {
				return err
			}
		}
	}
	if slices.Contains(b.mixes, latencyMix) {
		return b.latency(ctx, all, uniform, slowest/2)
	}
	return nil
}
