//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"time"

	"github.com/miekg/dns"
	"golang.org/x/sync/errgroup"

	"github.com/nandad/nandad/bench/internal/report"
	"github.com/nandad/nandad/client"
	"github.com/nandad/nandad/wire/api"
)

const (
	federatedPerRound = 100
	// federationPoll is the pause between queries, and so how much a delay is overstated.
	federationPoll = 500 * time.Microsecond
)

// federatedWrites are made in turn to each agent.
var federatedWrites = []struct {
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

// federation measures how soon a write shows in the DNS of two other registries, of
// which the last hears only from the one in the middle.
func (b *bench) federation(ctx context.Context) error {
	if !b.wants(nandadName) {
		return nil
	}
	chain, err := b.startChain(ctx)
	if err != nil {
		return err
	}
	origin, err := chain[0].admin()
	if err != nil {
		return err
	}
	defer origin.Close()
	// The first write waits for the peers to find each other.
	if _, err := spread(ctx, origin, chain[1:], 0, agent(0).put()); err != nil {
		return err
	}
	results := make([][2]delays, len(federatedWrites))
	for n := range b.rounds * federatedPerRound {
		if n%federatedPerRound == 0 {
			log.Printf("federation: round %d of %d", n/federatedPerRound+1, b.rounds)
		}
		for i, kind := range federatedWrites {
			hops, err := spread(ctx, origin, chain[1:], agent(n+1), kind.write(agent(n+1)))
			if err != nil {
				return fmt.Errorf("%s: %w", kind.name, err)
			}
			for hop, d := range hops {
				into := &results[i][hop]
				into.fromAck, into.fromSending = append(into.fromAck, d.fromAck...), append(into.fromSending, d.fromSending...)
			}
		}
	}
	table := report.NewTable("From a write to the new DNS answer along a chain of three registries, in ms", "", "from ack: p50", "p99", "worst", "from sending: p99")
	for i, kind := range federatedWrites {
		slowest := 0.0
		for hop, place := range []string{"second", "third"} {
			r := results[i][hop]
			table.AddFigures(kind.name+", at the "+place,
				report.Percentile(r.fromAck, 50), report.Percentile(r.fromAck, 99), report.Percentile(r.fromAck, 100), report.Percentile(r.fromSending, 99))
			slowest = max(slowest, report.Percentile(r.fromAck, 99))
		}
		b.judge(report.AtMost("Federated "+kind.name+", p99 (ms)", slowest, 200))
	}
	fmt.Println(table)
	return nil
}

// startChain starts each registry twice, since its id is made at the first start.
func (b *bench) startChain(ctx context.Context) ([]*server, error) {
	chain, ids := make([]*server, 3), make([]string, 3)
	for i := range chain {
		s, err := b.newNandadAtOwnURL(filepath.Join(b.scratch, fmt.Sprint("federation", i)), "")
		if err != nil {
			return nil, err
		}
		if err := b.startUnpinned(ctx, s); err != nil {
			return nil, err
		}
		admin, err := s.admin()
		if err != nil {
			return nil, err
		}
		own, err := admin.Federation(ctx)
		admin.Close()
		if s.process.Stop(); err != nil {
			return nil, err
		}
		chain[i], ids[i] = s, own.ID
	}
	peer := func(i int, url, namespaces string) string {
		return fmt.Sprintf("[[federation.peer]]\nname = \"r%d\"\nid = %q\nurl = %q\nnamespaces = [%s]\n", i, ids[i], url, namespaces)
	}
	const domains = `"@dns"`
	for i, settings := range []string{
		"[federation]\nexport = [" + domains + "]\n" + peer(1, chain[1].https, ""),
		peer(0, chain[0].https, domains) + peer(2, chain[2].https, ""),
		peer(0, "", domains) + peer(1, chain[1].https, ""),
	} {
		if err := os.WriteFile(filepath.Join(chain[i].dir, configFile), []byte(loopbackOnly+settings), 0o600); err != nil {
			return nil, err
		}
		if err := b.startUnpinned(ctx, chain[i]); err != nil {
			return nil, err
		}
	}
	return chain, nil
}

// spread makes a write, and returns how long each importer took to answer with the
// origin's very line, or with none if the agent has left DNS.
func spread(ctx context.Context, origin *client.Client, importers []*server, a agent, w api.Write) ([]delays, error) {
	sent := time.Now()
	written, err := origin.Write(ctx, w)
	if err != nil {
		return nil, err
	}
	acknowledged, hops := time.Now(), make([]delays, len(importers))
	var polls errgroup.Group
	for i, s := range importers {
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
	for deadline := time.Now().Add(30 * time.Second); time.Now().Before(deadline); time.Sleep(federationPoll) {
		reply, _, err := ask(conn, question{a, dns.TypeTXT}, false)
		if err != nil {
			return err
		}
		if record, err := recordIn(reply); err == nil && record.String() == line || line == "" && reply.Rcode == dns.RcodeNameError {
			return nil
		}
	}
	return errors.New("the write never reached an importer")
}
