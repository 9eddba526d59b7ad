//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"time"

	"github.com/miekg/dns"
	"golang.org/x/sync/errgroup"

	"github.com/nandad/nandad/bench/internal/report"
	"github.com/nandad/nandad/client"
	"github.com/nandad/nandad/wire/api"
)

const (
	spreadPerRound = 100
	// spreadPoll is the pause between queries, and so how much a delay is overstated.
	spreadPoll = 500 * time.Microsecond
)

// spreadWrites are made in turn to each agent.
var spreadWrites = []struct {
	name  string
	write func(agent) api.Write
}{
	{"registration", agent.put},
	{"update", func(a agent) api.Write {
		w := a.put()
		w.Endpoint = "https://" + a.domain() + "/moved"
		return w
	}},
	{"revocation", func(a agent) api.Write { return api.Write{Action: api.Revoke, Name: a.urn()} }},
}

// A spreading is three daemons, of which the first takes writes.
type spreading struct {
	title, label string
	limit        float64 // for the p99, in ms
	first        agent   // it and those after it are new
	servers      []*server
}

// measureSpread times how soon a write shows in the DNS of the other two.
func (b *bench) measureSpread(ctx context.Context, s spreading) error {
	origin, err := s.servers[0].admin()
	if err != nil {
		return err
	}
	defer origin.Close()
	// The first write waits for the daemons to find each other.
	if _, err := spread(ctx, origin, s.servers[1:], s.first, s.first.put()); err != nil {
		return err
	}
	log.Printf("timing writes %s", s.title)
	results := make([][2]delays, len(spreadWrites))
	for n := range b.rounds * spreadPerRound {
		for i, kind := range spreadWrites {
			a := s.first + agent(n+1)
			hops, err := spread(ctx, origin, s.servers[1:], a, kind.write(a))
			if err != nil {
				return fmt.Errorf("%s: %w", kind.name, err)
			}
			for hop, d := range hops {
				into := &results[i][hop]
				into.fromAck, into.fromSending = append(into.fromAck, d.fromAck...), append(into.fromSending, d.fromSending...)
			}
		}
	}
	table := report.NewTable("From a write to the new DNS answer "+s.title+", in ms", "", "from ack: p50", "p99", "worst", "from sending: p99")
	for i, kind := range spreadWrites {
		slowest := 0.0
		for hop, place := range []string{"second", "third"} {
			r := results[i][hop]
			table.AddFigures(kind.name+", at the "+place,
				report.Percentile(r.fromAck, 50), report.Percentile(r.fromAck, 99), report.Percentile(r.fromAck, 100), report.Percentile(r.fromSending, 99))
			slowest = max(slowest, report.Percentile(r.fromAck, 99))
		}
		b.judge(report.AtMost(s.label+" "+kind.name+", p99 (ms)", slowest, s.limit))
	}
	fmt.Println(table)
	return nil
}

// spread makes a write, and returns how long each other daemon took to answer with the
// origin's very line, or with none if the agent has left DNS.
func spread(ctx context.Context, origin *client.Client, others []*server, a agent, w api.Write) ([]delays, error) {
	sent := time.Now()
	written, err := origin.Write(ctx, w)
	if err != nil {
		return nil, err
	}
	acknowledged, hops := time.Now(), make([]delays, len(others))
	var polls errgroup.Group
	for i, s := range others {
		polls.Go(func() error {
			err := s.awaitLine(a, written.TXT)
			hops[i] = delays{fromAck: []float64{time.Since(acknowledged).Seconds() * 1000}, fromSending: []float64{time.Since(sent).Seconds() * 1000}}
			return err
		})
	}
	return hops, polls.Wait()
}

func (s *server) awaitLine(a agent, line string) error {
	conn, err := s.dial()
	if err != nil {
		return err
	}
	defer conn.Close()
	for deadline := time.Now().Add(30 * time.Second); time.Now().Before(deadline); time.Sleep(spreadPoll) {
		reply, _, err := ask(conn, question{a, dns.TypeTXT}, false)
		if err != nil {
			return err
		}
		if record, err := recordIn(reply); err == nil && record.String() == line || line == "" && reply.Rcode == dns.RcodeNameError {
			return nil
		}
	}
	return errors.New("the write never reached another daemon")
}
