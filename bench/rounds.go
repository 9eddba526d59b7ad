//go:build linux

package main

import (
	"context"
	"fmt"
	"io"
	"log"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/nandad/nandad/bench/internal/child"
	"github.com/nandad/nandad/bench/internal/dnsperf"
	"github.com/nandad/nandad/bench/internal/report"
)

const (
	warmUp = time.Second
	// fastestRate sizes the query files. Were dnsperf faster still, it would
	// end the round early rather than repeat a query.
	fastestRate = 300_000
	// shortestReplies is how far a round's mean reply size may fall below the
	// sample's. dnsperf does not read answers, so size is what shows that
	// they were neither truncated nor empty.
	shortestReplies = 0.95
)

// A trial is one server under one workload.
type trial struct {
	label    string
	server   *server
	workload workload
	// around, if set, must call measure once.
	around func(measure func() error) error
}

// trialsOf puts each of the servers under the same workload.
func trialsOf(servers []*server, w workload) []trial {
	var trials []trial
	for _, s := range servers {
		trials = append(trials, trial{label: s.name, server: s, workload: w})
	}
	return trials
}

// A round is one run of a trial.
type round struct {
	dnsperf.Result
	cpu child.CPU
}

func (r round) rate() float64         { return r.Rate }
func (r round) perCPUSecond() float64 { return float64(r.Completed) / r.cpu.Total().Seconds() }
func (r round) userMicros() float64   { return micros(r.cpu.User) / float64(r.Completed) }
func (r round) systemMicros() float64 { return micros(r.cpu.System) / float64(r.Completed) }
func (r round) replySize() float64    { return float64(r.ReplySize) }

func micros(d time.Duration) float64 { return float64(d) / float64(time.Microsecond) }

// A comparison holds the rounds of each trial by its label. The figures of a
// trial that did not run are NaN.
type comparison map[string][]round

func (c comparison) series(label string, figure func(round) float64) []float64 {
	var values []float64
	for _, r := range c[label] {
		values = append(values, figure(r))
	}
	return values
}

func (c comparison) median(label string, figure func(round) float64) float64 {
	return report.Median(c.series(label, figure))
}

func (c comparison) lost(label string) int {
	lost := 0
	for _, r := range c[label] {
		lost += r.Lost
	}
	return lost
}

// leadOver is nandad's queries per CPU-second over another trial's.
func (c comparison) leadOver(label string) float64 {
	return c.median(nandadName, round.perCPUSecond) / c.median(label, round.perCPUSecond)
}

// leadOverPeers is nandad's lead over the better of Knot and NSD.
func (c comparison) leadOverPeers() float64 { return min(c.leadOver(knotName), c.leadOver(nsdName)) }

// A load runs each trial once, and returns the rounds by label.
type load func(ctx context.Context, trials []trial, length time.Duration) (map[string]round, error)

// compare puts the trials under dnsperf.
func (b *bench) compare(ctx context.Context, title string, trials []trial) (comparison, error) {
	return b.interleave(ctx, title, "queries/s", trials, b.runRound)
}

// interleave lets the trials take turns and prints their table.
func (b *bench) interleave(ctx context.Context, title, unit string, trials []trial, run load) (comparison, error) {
	log.Printf("%s: warming up", title)
	if _, err := run(ctx, trials, warmUp); err != nil {
		return nil, err
	}
	c := make(comparison)
	for n := range b.rounds {
		log.Printf("%s: round %d of %d", title, n+1, b.rounds)
		first := n % len(trials)
		results, err := run(ctx, slices.Concat(trials[first:], trials[:first]), b.roundTime)
		if err != nil {
			return nil, err
		}
		for label, result := range results {
			c[label] = append(c[label], result)
		}
	}
	table := report.NewTable(title, "", unit, "per CPU-s", "spread %", "nandad ÷ this", "user µs", "system µs", "reply bytes", "lost")
	for _, t := range trials {
		number := func(figure func(round) float64) string { return report.Number(c.median(t.label, figure)) }
		table.Add(t.label, number(round.rate), number(round.perCPUSecond),
			report.Number(report.Spread(c.series(t.label, round.perCPUSecond))),
			report.Number(c.leadOver(t.label)),
			number(round.userMicros), number(round.systemMicros), number(round.replySize), report.Count(c.lost(t.label)))
	}
	fmt.Println(table)
	return c, nil
}

// runRound runs each trial once, on queries that no server has seen.
func (b *bench) runRound(ctx context.Context, trials []trial, length time.Duration) (map[string]round, error) {
	files := make(map[workload]*os.File)
	for _, t := range trials {
		if files[t.workload] == nil {
			file, err := queryFile(t.workload.draw(b.random, int(fastestRate*length.Seconds())))
			if err != nil {
				return nil, err
			}
			defer file.Close()
			files[t.workload] = file
		}
	}
	results := make(map[string]round)
	for _, t := range trials {
		measure := func() (err error) {
			results[t.label], err = b.measure(ctx, t, files[t.workload], length)
			return err
		}
		var err error
		if t.around != nil {
			err = t.around(measure)
		} else {
			err = measure()
		}
		if err != nil {
			return nil, fmt.Errorf("%s: %w", t.label, err)
		}
	}
	return results, nil
}

func (b *bench) measure(ctx context.Context, t trial, queries *os.File, length time.Duration) (round, error) {
	if _, err := queries.Seek(0, io.SeekStart); err != nil {
		return round{}, err
	}
	args := []string{
		"dnsperf", "-s", t.server.addr.Addr().String(), "-p", strconv.Itoa(int(t.server.addr.Port())),
		"-l", strconv.Itoa(int(length.Seconds())), "-n", "1", "-e", "-q", "100", "-c", "4", "-t", "1",
	}
	if t.workload.dnssec {
		args = append(args, "-D")
	}
	if t.workload.tcp {
		args = append(args, "-m", "tcp")
	}
	var output strings.Builder
	command := child.Command{Args: args, Cores: []int{b.loadCore}, Stdin: queries, Stdout: &output}
	cpu, err := t.server.cpuDuring(func() error { return command.Run(ctx) })
	if err != nil {
		return round{}, err
	}
	result, err := dnsperf.Parse(output.String())
	if err != nil {
		return round{}, err
	}
	return round{result, cpu}, t.check(result)
}

// check refuses a round whose replies cannot have been the right ones.
func (t trial) check(result dnsperf.Result) error {
	if want := t.workload.rcode(); result.Rcodes[want] != result.Completed {
		return fmt.Errorf("every reply should be %s, but they were %v", want, result.Rcodes)
	}
	if want := t.workload.existingShare() * float64(t.server.replySize); float64(result.ReplySize) < shortestReplies*want {
		return fmt.Errorf("replies averaged %d bytes, and the answers alone need %.0f", result.ReplySize, want)
	}
	return nil
}
