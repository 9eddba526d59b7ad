//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"path/filepath"
	"time"

	"github.com/miekg/dns"

	"github.com/nandad/nandad/bench/internal/report"
	"github.com/nandad/nandad/client"
)

const pollingClients = 20

// A drill is a small registry behind a stale DNS cache.
type drill struct {
	*bench
	registry *client.Client // with the token
	config   client.Config  // of the clients, which ask the cache
	next     agent          // each trial has an agent of its own
}

// revocation measures how soon clients refuse what has been withdrawn.
func (b *bench) revocation(ctx context.Context) error {
	if !b.wants(nandadName) {
		return nil
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	s, err := b.newNandadAtOwnURL(filepath.Join(b.scratch, "revocation"), "")
	if err != nil {
		return err
	}
	if err := s.launch(ctx, b.serverCore); err != nil {
		return err
	}
	if err := s.awaitHTTPS(ctx); err != nil {
		return err
	}
	d := &drill{bench: b, next: 1}
	if d.registry, err = s.admin(); err != nil {
		return err
	}
	defer d.registry.Close()
	if d.config, err = s.clientConfig(); err != nil {
		return err
	}
	if d.config.DNS, err = startStaleCache(ctx, s.addr.String()); err != nil {
		return err
	}
	// Clients start by resolving this agent, which no trial touches.
	if _, err := d.registry.PublishFacts(ctx, agent(0).urn(), agent(0).facts()); err != nil {
		return err
	}

	watching, err := d.run(ctx, "watching", b.watchers, client.Policy{LocalOnly: true})
	if err != nil {
		return err
	}
	slowest := 0.0
	for i, kind := range withdrawalKinds {
		b.judge(report.AtMost("Refusal when watching, p99: "+kind.name+" (ms)", report.Percentile(watching[i].fromAck, 99), 200))
		slowest = max(slowest, report.Percentile(watching[i].fromSending, 99))
	}
	// A late acknowledgement flatters the figures above, but not this one.
	b.judge(report.AtMost("Refusal when watching, worst p99 from sending (ms)", slowest, 200))
	polling, err := d.run(ctx, "polling", pollingClients, client.Policy{LocalOnly: true, NoWatch: true})
	if err != nil {
		return err
	}
	for i, kind := range withdrawalKinds {
		b.judge(report.AtMost("Refusal when polling, worst: "+kind.name+" (ms)", report.Percentile(polling[i].fromAck, 100), 1000))
	}
	return nil
}

// run prints and returns a fleet's delays for each of withdrawalKinds.
func (d *drill) run(ctx context.Context, manner string, size int, policy client.Policy) ([]delays, error) {
	title := fmt.Sprintf("Refusal by %s %s clients", report.Count(size), manner)
	f, err := newFleet(ctx, size, d.config, policy, 0)
	defer f.close()
	if err != nil {
		return nil, fmt.Errorf("starting %s clients: %w", manner, err)
	}
	results := make([]delays, len(withdrawalKinds))
	for n := range d.rounds {
		log.Printf("%s: round %d of %d", title, n+1, d.rounds)
		for i, kind := range withdrawalKinds {
			if err := d.try(ctx, f, kind, &results[i]); err != nil {
				return nil, fmt.Errorf("%s clients, %s: %w", manner, kind.name, err)
			}
		}
	}
	table := report.NewTable(title+", in ms", "", "from ack: p50", "p99", "worst", "from sending: p50", "p99", "worst")
	for i, r := range results {
		var figures []float64
		for _, times := range [][]float64{r.fromAck, r.fromSending} {
			figures = append(figures, report.Percentile(times, 50), report.Percentile(times, 99), report.Percentile(times, 100))
		}
		table.AddFigures(withdrawalKinds[i].name, figures...)
	}
	fmt.Println(table)
	return results, nil
}

// try makes one withdrawal, and adds the clients' delays to into.
func (d *drill) try(ctx context.Context, f fleet, kind withdrawalKind, into *delays) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	a := d.next
	d.next++
	published, err := d.registry.PublishFacts(ctx, a.urn(), a.facts())
	if err != nil {
		return err
	}
	w, err := kind.prepare(ctx, d.registry, a, published)
	if err != nil {
		return err
	}
	refusals, err := f.guard(ctx, a)
	if err != nil {
		return err
	}
	time.Sleep(time.Duration(d.random.Int64N(int64(cycle))))

	sent := time.Now()
	if err := w.write(); err != nil {
		return err
	}
	if err := into.collect(refusals, len(f), w.cause, sent, time.Now()); err != nil {
		return err
	}
	if err := inParallel(ctx, len(f), resolving, func(ctx context.Context, i int) error {
		if resolution, err := f[i].resolver.Resolve(ctx, a.urn()); !w.heeded(resolution, err) {
			return errors.Join(errors.New("a later Resolve did not end as it must"), err)
		}
		return nil
	}); err != nil {
		return err
	}
	return d.checkStale(a, published.TXT)
}

// checkStale makes sure that the cache still serves the line from before.
func (d *drill) checkStale(a agent, line string) error {
	reply, err := dns.Exchange(question{a, dns.TypeTXT}.message(true), d.config.DNS)
	if err != nil {
		return err
	}
	if record, err := recordIn(reply); err != nil || record.String() != line {
		return errors.Join(errors.New("the DNS cache no longer serves the old record"), err)
	}
	return nil
}
