//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"math"
	"net/http"
	"path/filepath"
	"time"

	"github.com/nandad/nandad/bench/internal/report"
	"github.com/nandad/nandad/client"
	"github.com/nandad/nandad/wire/api"
)

const (
	// searchesOfKind are made for each of -rounds.
	searchesOfKind = 100
	// sweptAgents have facts that would fill the daemon's cache several times.
	sweptAgents = 100_000
)

// search measures a registry in which every agent has hosted facts.
func (b *bench) search(ctx context.Context) error {
	if !b.wants(nandadName) {
		return nil
	}
	data, published := filepath.Join(b.dir, fmt.Sprintf("facts-%d", b.agents)), math.NaN()
	if err := b.keep(data, func(draft string) (err error) {
		published, err = b.publishFacts(ctx, b.agents, draft)
		return err
	}); err != nil {
		return err
	}
	disk, err := megabytesOnDisk(data)
	if err != nil {
		return err
	}
	// This start is not timed. It warms the page cache.
	s, err := b.startNandad(ctx, data, noDNSSEC, b.agents)
	if err != nil {
		return err
	}
	registry, err := s.admin()
	if err != nil {
		return err
	}
	defer registry.Close()
	ready, err := b.restartToSearch(ctx, s, registry)
	if err != nil {
		return err
	}
	table := report.NewTable("Hosting the facts of "+b.agents.String(), "", "published/s", "disk MB", "restart to search s")
	table.AddFigures(s.name, published, disk, ready)
	fmt.Println(table)

	searches, key, err := b.prepareSearches(ctx, registry)
	if err != nil {
		return err
	}
	if err := b.timeSearches(ctx, registry, searches, key); err != nil {
		return err
	}
	return b.sweepFacts(ctx, s, registry)
}

// restartToSearch returns the seconds from a start to the first search that is
// answered, and leaves the daemon idle.
func (b *bench) restartToSearch(ctx context.Context, s *server, registry *client.Client) (float64, error) {
	log.Print("restarting nandad")
	registry.Close() // or the daemon would wait for its connection
	s.process.Stop()
	start := time.Now()
	if err := s.launch(ctx, b.serverCore); err != nil {
		return 0, err
	}
	if err := s.await(ctx, "search", func() (bool, error) {
		_, err := registry.Search(ctx, api.Query{})
		if errors.Is(err, client.ErrUnreachable) || refusedWith(err, http.StatusServiceUnavailable) {
			return false, nil
		}
		return true, err
	}); err != nil {
		return 0, err
	}
	took := time.Since(start)
	return took.Seconds(), s.awaitQuiet(ctx)
}

func refusedWith(err error, code int) bool {
	refusal, ok := errors.AsType[*api.Error](err)
	return ok && refusal.Code == code
}

// prepareSearches returns as many of each kind, shuffled.
func (b *bench) prepareSearches(ctx context.Context, registry *client.Client) ([]search, answerKey, error) {
	log.Print("working out what the searches must find")
	order, err := registrationOrder(ctx, registry, b.agents)
	if err != nil {
		return nil, answerKey{}, err
	}
	count := b.rounds * searchesOfKind
	searches := drawSearches(b.random, count)
	walk := search{kind: deepKind, terms: []term{deepWord}, limit: largestPage}
	key := newAnswerKey(order, append(searches, walk))
	deep, err := laterPages(ctx, registry, key, walk)
	if err != nil {
		return nil, answerKey{}, err
	}
	for i := range count {
		searches = append(searches, deep[i%len(deep)])
	}
	b.random.Shuffle(len(searches), func(i, j int) { searches[i], searches[j] = searches[j], searches[i] })
	return searches, key, nil
}

func (b *bench) timeSearches(ctx context.Context, registry *client.Client, searches []search, key answerKey) error {
	const all = "all"
	log.Printf("making %s searches", report.Count(len(searches)))
	delays, found := make(map[string][]float64), make(map[string]int)
	for _, s := range searches {
		query, start := s.query(), time.Now()
		page, err := registry.Search(ctx, query)
		took := millis(time.Since(start))
		if err == nil {
			err = key.check(s, page)
		}
		if err != nil {
			return fmt.Errorf("%s: %w", s.kind, err)
		}
		for _, row := range []string{s.kind, all} {
			delays[row] = append(delays[row], took)
			found[row] += len(page.Agents)
		}
	}
	table := report.NewTable("Search among "+b.agents.String(), "", "searches", "agents a page", "p50 ms", "p99 ms", "worst ms")
	add := func(row string) {
		d := delays[row]
		table.AddFigures(row, float64(len(d)), float64(found[row])/float64(len(d)), report.Percentile(d, 50), report.Percentile(d, 99), report.Percentile(d, 100))
	}
	for _, kind := range searchKinds {
		add(kind.name)
	}
	add(deepKind)
	add(all)
	fmt.Println(table)
	b.judge(report.AtMost("Search, p99 (ms)", report.Percentile(delays[all], 99), 20))
	return nil
}

func millis(d time.Duration) float64 { return micros(d) / 1000 }

// sweepFacts shows how much memory serving many agents' facts leaves in use.
func (b *bench) sweepFacts(ctx context.Context, s *server, registry *client.Client) error {
	swept := min(b.agents, sweptAgents)
	log.Printf("fetching the facts of %s", swept)
	table := report.NewTable("Memory and fetching the facts of "+swept.String(), "", "PSS MB", "of which anonymous")
	add := func(row string) error {
		pss, pssErr := s.megabytes()
		anonymous, err := s.process.Anonymous()
		table.AddFigures(row, pss, float64(anonymous)/1e6)
		return errors.Join(pssErr, err)
	}
	if err := add("before"); err != nil {
		return err
	}
	if err := fetchFacts(ctx, registry, int(swept), func(i int) agent { return agent(i) * scatter % agent(b.agents) }); err != nil {
		return err
	}
	if err := add("after"); err != nil {
		return err
	}
	fmt.Println(table)
	return nil
}
