//go:build linux

package main

import (
	"bufio"
	"context"
	"crypto/tls"
	"crypto/x509"
	_ "embed"
	"encoding/json"
	"fmt"
	"io"
	"log"
	"math/rand/v2"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/nandad/nandad/bench/internal/report"
	"github.com/nandad/nandad/wire/api"
)

const (
	routedAgent = "urn:agent:bench:scan"
	poolSize    = 16
	// contextsAsked are drawn from the contexts by Zipf's law, and asked in turn.
	contextsAsked = 2000

	fixedReply       = "fixed reply"
	repeatedContexts = "repeated"
	distinctContexts = "distinct"
	// uniqueMark, in a body, is replaced by a number that no other request has.
	uniqueMark = "777777"
)

//go:embed wrk_post.lua
var wrkPostScript []byte

var (
	countries = strings.Fields("US DE GB IN JP BR FR CN CA AU KR NL SG ZA MX AE")
	needs     = []string{"ocr", "tables", "translation", "handwriting"}
)

// router measures adaptive resolution, failover and the cost of watching.
func (b *bench) router(ctx context.Context) error {
	if !b.wants(nandadName) {
		return nil
	}
	s, err := b.newNandadAtOwnURL(filepath.Join(b.scratch, "router"), noDNSSEC+"[health]\ncheck_interval = \"2s\"\n")
	if err != nil {
		return err
	}
	if err := s.launch(ctx, b.serverCore); err != nil {
		return err
	}
	if err := s.awaitHTTPS(ctx); err != nil {
		return err
	}
	sites := make([]*site, poolSize)
	for i := range sites {
		if sites[i], err = newSite(); err != nil {
			return err
		}
		defer sites[i].kill()
	}
	if err := b.resolutions(ctx, s, sites); err != nil {
		return err
	}
	if err := b.failover(ctx, s, sites); err != nil {
		return err
	}
	s.process.Kill()
	return b.watching(ctx)
}

// publishPool gives each site a country, a protocol and two capabilities, and
// returns once all are healthy.
func (s *server) publishPool(ctx context.Context, sites []*site, policy string) error {
	var endpoints []string
	for i, each := range sites {
		endpoints = append(endpoints, fmt.Sprintf(`{"url": %q, "location": %q, "protocol": %q, "capabilities": [%q, %q]}`,
			each.url(), countries[i], []string{"a2a", "mcp"}[i%2], needs[i%len(needs)], needs[(i+1)%len(needs)]))
	}
	registry, err := s.admin()
	if err != nil {
		return err
	}
	defer registry.Close()
	if _, err := registry.PublishFacts(ctx, routedAgent, fmt.Appendf(nil,
		`{"label": "Scan", "endpoints": {"static": [%s], "adaptive_router": {"policies": [%q]}}}`, strings.Join(endpoints, ","), policy)); err != nil {
		return err
	}
	return s.awaitHealthy(ctx)
}

func (s *server) awaitHealthy(ctx context.Context) error {
	registry, err := s.admin()
	if err != nil {
		return err
	}
	defer registry.Close()
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	return s.await(ctx, "find every endpoint healthy", func() (bool, error) {
		time.Sleep(50 * time.Millisecond)
		found, err := registry.Endpoints(ctx, routedAgent)
		return !slices.ContainsFunc(found.Endpoints, func(e api.EndpointState) bool { return e.Health != api.Healthy }), err
	})
}

// drawContexts returns request bodies, from 128 contexts.
func drawContexts(random *rand.Rand, more string) (bodies []string) {
	zipf := rand.NewZipf(random, 1.1, 1, uint64(len(countries)*len(needs)*2-1))
	for range contextsAsked {
		n := int(zipf.Uint64())
		bodies = append(bodies, fmt.Sprintf(`{"agent_id":%q,"context":{"requester_location":%q,"required_capabilities":[%q],"protocol_preference":%q%s}}`,
			routedAgent, countries[n%len(countries)], needs[n/len(countries)%len(needs)], []string{"a2a", "mcp"}[n/len(countries)/len(needs)], more))
	}
	return bodies
}

func (b *bench) resolutions(ctx context.Context, s *server, sites []*site) error {
	if err := s.publishPool(ctx, sites, "geo"); err != nil {
		return err
	}
	bodies := map[string][]string{
		repeatedContexts: drawContexts(b.random, ""),
		distinctContexts: drawContexts(b.random, `,"max_latency_ms":1`+uniqueMark),
	}
	config, err := s.clientConfig()
	if err != nil {
		return err
	}
	secure := &tls.Config{RootCAs: x509.NewCertPool()}
	secure.RootCAs.AppendCertsFromPEM(config.CA)
	size, err := s.checkRanking(ctx, secure, bodies[repeatedContexts][0])
	if err != nil {
		return err
	}

	title := fmt.Sprintf("POST /resolve over %d probed endpoints, against GET /healthz", poolSize)
	trials := []trial{{label: fixedReply, server: s}, {label: repeatedContexts, server: s}, {label: distinctContexts, server: s}}
	c, err := b.interleave(ctx, title, "requests/s", trials, func(ctx context.Context, trials []trial, length time.Duration) (_ map[string]round, err error) {
		results := make(map[string]round)
		for _, t := range trials {
			script, args := wrkScript, []string{"/healthz"}
			if s.replySize = 0; t.label != fixedReply {
				script, args, s.replySize = slices.Concat(wrkScript, wrkPostScript), append([]string{"/resolve", uniqueMark}, bodies[t.label]...), size*9/10
			}
			if results[t.label], err = b.runWrk(ctx, s, script, args, length); err != nil {
				return nil, fmt.Errorf("%s: %w", t.label, err)
			}
		}
		return results, nil
	})
	if err != nil {
		return err
	}
	table := report.NewTable("POST /resolve at half load", "contexts", "requests/s", "p50 ms", "p99 ms")
	for _, label := range []string{repeatedContexts, distinctContexts} {
		log.Printf("%s contexts at half load", label)
		rate := c.median(label, round.rate)
		delays, err := s.paceResolves(ctx, secure, bodies[label], rate/2, 2*b.roundTime)
		if err != nil {
			return err
		}
		p99 := report.Percentile(delays, 99)
		table.AddFigures(label, rate/2, report.Percentile(delays, 50), p99)
		b.judge(
			report.AtLeast("Adaptive resolution, "+label+" contexts, requests/s ÷ a fixed reply's", rate/c.median(fixedReply, round.rate), 0.5),
			report.AtMost("Adaptive resolution, "+label+" contexts, p99 ms at half load", p99, 10),
		)
	}
	fmt.Println(table)
	return nil
}

// checkRanking returns the size of a reply that is what the suite means to measure.
func (s *server) checkRanking(ctx context.Context, secure *tls.Config, body string) (int, error) {
	via := &http.Client{Transport: &http.Transport{TLSClientConfig: secure}}
	defer via.CloseIdleConnections()
	text, err := post[json.RawMessage](ctx, via, s.https+"/resolve", "", []byte(body))
	if err != nil {
		return 0, err
	}
	var reply api.Route
	if json.Unmarshal(text, &reply) != nil || reply.Strategy != api.Adaptive || reply.Signature == "" ||
		len(reply.Endpoints) != poolSize || reply.Endpoints[poolSize-1].LatencyMS == nil {
		return 0, fmt.Errorf("this is no signed, adaptive ranking of %d probed endpoints: %.500s", poolSize, text)
	}
	return len(text), nil
}

// paceResolves times each request from when it was due, so that a slow reply counts
// against those that wait behind it. net/http's client would cost more than the server.
func (s *server) paceResolves(ctx context.Context, secure *tls.Config, bodies []string, rate float64, length time.Duration) ([]float64, error) {
	delays := make([]float64, int(rate*length.Seconds()))
	start := time.Now().Add(time.Second) // for the handshakes
	return delays, inParallel(ctx, wrkConnections, wrkConnections, func(ctx context.Context, first int) error {
		conn, err := (&tls.Dialer{Config: secure}).DialContext(ctx, "tcp", strings.TrimPrefix(s.https, "https://"))
		if err != nil {
			return err
		}
		defer conn.Close()
		defer context.AfterFunc(ctx, func() { conn.Close() })()
		replies := bufio.NewReader(conn)
		for i := first; i < len(delays); i += wrkConnections {
			body := strings.Replace(bodies[i%len(bodies)], uniqueMark, fmt.Sprint(i, ".5"), 1)
			due := start.Add(time.Duration(float64(i) / rate * float64(time.Second)))
			time.Sleep(time.Until(due))
			if _, err := fmt.Fprintf(conn, "POST /resolve HTTP/1.1\r\nHost: bench\r\nContent-Length: %d\r\n\r\n%s", len(body), body); err != nil {
				return err
			}
			reply, err := http.ReadResponse(replies, nil)
			if err != nil {
				return err
			}
			_, err = io.Copy(io.Discard, reply.Body)
			if reply.Body.Close(); err != nil {
				return err
			}
			if reply.StatusCode != http.StatusOK {
				return fmt.Errorf("POST /resolve replied %s", reply.Status)
			}
			delays[i] = millis(time.Since(due))
		}
		return nil
	})
}
