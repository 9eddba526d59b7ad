//go:build linux

package main

import (
	"context"
	"fmt"
	"log"
	"maps"
	"path/filepath"
	"slices"
	"time"

	"github.com/nandad/nandad/bench/internal/dnsperf"
	"github.com/nandad/nandad/bench/internal/report"
)

const (
	// hotAgents are the first of the population, and are asked for again and again.
	hotAgents = 300
	// coldAgents are asked for in each uncached round, and in no other.
	coldAgents = 2000
)

// facts measures how fast credentials are served.
func (b *bench) facts(ctx context.Context) error {
	if !b.wants(nandadName) {
		return nil
	}
	agents, data := population(hotAgents+b.rounds*coldAgents), filepath.Join(b.scratch, "facts")
	if _, err := b.publishFacts(ctx, agents, data); err != nil {
		return err
	}
	s, err := b.startNandad(ctx, data, noDNSSEC, agents)
	if err != nil {
		return err
	}
	if err := b.cachedFacts(ctx, s); err != nil {
		return err
	}
	return b.uncachedFacts(ctx, s)
}

func (b *bench) cachedFacts(ctx context.Context, s *server) error {
	config, err := s.clientConfig()
	if err != nil {
		return err
	}
	pages, total := make(map[string]page), 0
	for a := range agent(hotAgents) {
		path := "/v1/facts/" + a.urn()
		if pages[path], err = getPage(ctx, config.CA, s.https+path); err != nil {
			return err
		}
		if err := a.checkCredential(pages[path].Body); err != nil {
			return err
		}
		total += len(pages[path].Body)
	}
	mirror, err := b.startMirror(ctx, pages)
	if err != nil {
		return err
	}
	s.replySize, mirror.replySize = total/hotAgents, total/hotAgents

	title := fmt.Sprintf("Cached facts of %s, %s bytes each", population(hotAgents), report.Count(s.replySize))
	c, err := b.interleave(ctx, title, "requests/s", trialsOf([]*server{s, mirror}, workload{}), b.wrk(slices.Sorted(maps.Keys(pages))))
	if err != nil {
		return err
	}
	b.judge(
		report.AtLeast("Cached facts, requests/s ÷ Go's own server's", c.median(nandadName, round.rate)/c.median(mirrorName, round.rate), 0.8),
		report.AtLeast("Cached facts, per CPU-second ÷ Go's own server's", c.leadOver(mirrorName), 0.8),
	)
	return nil
}

func (b *bench) uncachedFacts(ctx context.Context, s *server) error {
	const title = "Facts signed on demand"
	registry, err := s.admin()
	if err != nil {
		return err
	}
	defer registry.Close()
	c := make(comparison)
	for n := range b.rounds {
		log.Printf("%s: round %d of %d", title, n+1, b.rounds)
		r := round{Result: dnsperf.Result{Completed: coldAgents}}
		if r.cpu, err = s.cpuDuring(func() error {
			start := time.Now()
			err := fetchFacts(ctx, registry, coldAgents, func(i int) agent { return agent(hotAgents + n*coldAgents + i) })
			r.Rate = coldAgents / time.Since(start).Seconds()
			return err
		}); err != nil {
			return err
		}
		c[s.name] = append(c[s.name], r)
	}
	table := report.NewTable(title, "", "requests/s", "per CPU-s", "spread %")
	table.AddFigures(s.name, c.median(s.name, round.rate), c.median(s.name, round.perCPUSecond), report.Spread(c.series(s.name, round.perCPUSecond)))
	fmt.Println(table)
	return nil
}
