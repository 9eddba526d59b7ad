//go:build linux

package main

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log"
	"net/http"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"
	"github.com/miekg/dns"
	"golang.org/x/sync/errgroup"

	"github.com/nandad/nandad/bench/internal/report"
	"github.com/nandad/nandad/wire/api"
)

const (
	// tokenAgents all ask at once, each with its own certificate and connection.
	tokenAgents = population(32)
	probeGap    = 5 * time.Millisecond
)

// tokens measures how near token issue comes to the speed of its one signature.
func (b *bench) tokens(ctx context.Context) error {
	if !b.wants(nandadName) {
		return nil
	}
	data := filepath.Join(b.scratch, "tokens")
	if _, err := b.importAgents(ctx, tokenAgents, data, ""); err != nil {
		return err
	}
	s, err := b.newNandad(data, "")
	if err != nil {
		return err
	}
	if err := b.startUnpinned(ctx, s); err != nil {
		return err
	}
	bearers, err := s.certifyAll(ctx)
	if err != nil {
		return err
	}
	if err := b.tokenRounds(ctx, s, bearers, "one core", b.serverCore); err != nil {
		return err
	}
	return b.tokenRounds(ctx, s, bearers, "both cores", b.bothCores()...)
}

func (b *bench) tokenRounds(ctx context.Context, s *server, bearers []*bearer, where string, cores ...int) error {
	for _, each := range bearers {
		each.http.CloseIdleConnections() // or the daemon would wait for them
	}
	s.process.Stop()
	if err := s.launch(ctx, cores...); err != nil {
		return err
	}
	if err := s.awaitQuiet(ctx); err != nil {
		return err
	}
	ask := func(ctx context.Context, i int) error { return bearers[i].ask(ctx, s) }
	if err := inParallel(ctx, len(bearers), len(bearers), ask); err != nil { // the handshakes are not timed
		return err
	}

	title := fmt.Sprintf("Task tokens for %s at once, on %s", tokenAgents, where)
	alone := &probed{label: "RSA alone", work: func() (float64, error) { return b.signingRate(ctx, cores) }}
	issued := &probed{label: nandadName, work: func() (float64, error) { return repeat(ctx, len(bearers), b.roundTime, ask) }}
	trials := []*probed{alone, issued}
	for n := range b.rounds {
		log.Printf("%s: round %d of %d", title, n+1, b.rounds)
		for turn := range trials {
			if err := trials[(n+turn)%len(trials)].run(s); err != nil {
				return err
			}
		}
		if err := s.checkTokens(ctx, bearers); err != nil {
			return err
		}
	}
	table := report.NewTable(title, "", "a second", "spread %", "DNS answered", "lost", "p50 ms", "p99 ms")
	for _, t := range trials {
		table.Add(t.label, report.Number(report.Median(t.rates)), report.Number(report.Spread(t.rates)), report.Count(len(t.delays)), report.Count(t.lost),
			report.Number(report.Percentile(t.delays, 50)), report.Number(report.Percentile(t.delays, 99)))
	}
	fmt.Println(table)
	b.judge(
		report.AtLeast("Tokens/s ÷ RSA signatures/s, "+where, report.Median(issued.rates)/report.Median(alone.rates), 0.7),
		report.AtMost("Queries lost during token issue, "+where, float64(issued.lost), 0),
	)
	return nil
}

// A probed trial is work during which DNS is asked at an even pace.
type probed struct {
	label string
	work  func() (rate float64, err error)
	rates []float64

	mu     sync.Mutex // covers the rest
	delays []float64  // in milliseconds
	lost   int
}

// run sleeps between queries. To spin, as pace does, would take a core from the work.
func (p *probed) run(s *server) error {
	var group errgroup.Group
	done, tick := make(chan struct{}), time.NewTicker(probeGap)
	defer tick.Stop()
	group.Go(func() error {
		defer close(done)
		rate, err := p.work()
		p.rates = append(p.rates, rate)
		return err
	})
	for n := agent(0); ; n++ {
		select {
		case <-done:
			return group.Wait()
		case <-tick.C:
			group.Go(func() error { return p.probe(s, n%agent(tokenAgents)) })
		}
	}
}

func (p *probed) probe(s *server, a agent) error {
	reply, delay, err := (&dns.Client{Timeout: lostAfter}).Exchange(question{a, dns.TypeTXT}.message(false), s.addr.String())
	p.mu.Lock()
	defer p.mu.Unlock()
	if errors.Is(err, os.ErrDeadlineExceeded) {
		p.lost++
		return nil
	}
	if err == nil {
		p.delays = append(p.delays, millis(delay))
		_, err = recordIn(reply)
	}
	return err
}

// A bearer is an agent that has a certificate.
type bearer struct {
	http  *http.Client
	token string // its latest
}

func (s *server) certifyAll(ctx context.Context) ([]*bearer, error) {
	log.Printf("getting certificates for %s", tokenAgents)
	config, err := s.clientConfig()
	if err != nil {
		return nil, err
	}
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(config.CA)
	presenting := func(certificates ...tls.Certificate) *http.Client {
		return &http.Client{Timeout: time.Minute, Transport: &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots, Certificates: certificates}}}
	}
	operator := presenting()
	defer operator.CloseIdleConnections()
	var bearers []*bearer
	for a := range agent(tokenAgents) {
		issued, err := post[api.Certificate](ctx, operator, s.https+"/v1/certificates", config.Token, fmt.Appendf(nil, `{"agent_name": %q}`, a.urn()))
		if err != nil {
			return nil, err
		}
		pair, err := tls.X509KeyPair([]byte(issued.PEM), []byte(issued.PrivateKeyPEM))
		if err != nil {
			return nil, err
		}
		bearers = append(bearers, &bearer{http: presenting(pair)})
	}
	return bearers, nil
}

func (b *bearer) ask(ctx context.Context, s *server) error {
	reply, err := post[api.Token](ctx, b.http, s.https+"/api/v1/token", "", nil)
	if err == nil && reply.AccessToken == b.token {
		return errors.New("the same token was given twice")
	}
	b.token = reply.AccessToken
	return err
}

// checkTokens verifies each agent's latest.
func (s *server) checkTokens(ctx context.Context, bearers []*bearer) error {
	config, err := s.clientConfig()
	if err != nil {
		return err
	}
	page, err := getPage(ctx, config.CA, s.https+"/.well-known/jwks.json")
	if err != nil {
		return err
	}
	var keys jose.JSONWebKeySet
	if err := json.Unmarshal(page.Body, &keys); err != nil {
		return err
	}
	for i, each := range bearers {
		var claims jwt.Claims
		parsed, err := jwt.ParseSigned(each.token, []jose.SignatureAlgorithm{jose.RS256})
		if err == nil {
			err = errors.Join(parsed.Claims(keys, &claims), claims.Validate(jwt.Expected{Subject: agent(i).urn()}))
		}
		if err != nil {
			return fmt.Errorf("the token of %s: %w", agent(i).urn(), err)
		}
	}
	return nil
}

func post[T any](ctx context.Context, client *http.Client, url, token string, body []byte) (value T, err error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, url, bytes.NewReader(body))
	if err != nil {
		return value, err
	}
	if token != "" {
		request.Header.Set("Authorization", "Bearer "+token)
	}
	reply, err := client.Do(request)
	if err != nil {
		return value, err
	}
	defer reply.Body.Close()
	if body, err = io.ReadAll(reply.Body); err != nil {
		return value, err
	}
	if reply.StatusCode >= http.StatusMultipleChoices {
		return value, fmt.Errorf("%s replied %s: %s", url, reply.Status, body)
	}
	err = json.Unmarshal(body, &value)
	return value, err
}
