//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/nandad/nandad/bench/internal/child"
	"github.com/nandad/nandad/client"
)

const (
	loopbackOnly = "[outbound]\nmode = \"loopback\"\n"
	// The public URL is in every record and is never dialled. Left to follow
	// the port, it would have all agents signed anew at each start.
	fixedURL = "[https]\npublic_url = \"https://registry.example\"\n"
	noDNSSEC = "[dnssec]\nenabled = false\n"

	activeAgents   = `nandad_agents{status="active"}`
	unsignedAgents = "nandad_dnssec_unsigned_agents"
	recordBytes    = "nandad_store_record_bytes"
	// While every agent has its RRSIGs, these two count only denials.
	signedDenials    = "nandad_dns_signed_on_demand_total"
	truncatedDenials = "nandad_dns_truncated_total"
)

// newNandad configures a daemon for a data folder, with any further settings.
func (b *bench) newNandad(data, settings string) (*server, error) {
	return b.newNandadAtOwnURL(data, fixedURL+settings)
}

// newNandadAtOwnURL leaves the public URL to be the listener's address.
func (b *bench) newNandadAtOwnURL(data, settings string) (*server, error) {
	s, err := b.newServer(nandadName)
	if err != nil {
		return nil, err
	}
	https, err := freePort()
	if err != nil {
		return nil, err
	}
	s.data, s.https = data, "https://"+https.String()
	return s, s.configure(loopbackOnly+settings, b.binary, "serve", "--config", configFile,
		"--data", data, "--dns", s.addr.String(), "--https", https.String(), "--workers", "1")
}

// startNandad starts one on its own, and waits until it answers for the agents.
func (b *bench) startNandad(ctx context.Context, data, settings string, agents population) (*server, error) {
	s, err := b.newNandad(data, settings)
	if err != nil {
		return nil, err
	}
	return s, b.bringUp(ctx, []*server{s}, workload{agents: agents})
}

// clientConfig does not take the address from the data folder, where that of
// a killed daemon may linger.
func (s *server) clientConfig() (client.Config, error) {
	config, err := client.LocalConfig(s.data)
	config.Server = s.https
	return config, err
}

// admin returns a client that has the token. The caller closes it.
func (s *server) admin() (*client.Client, error) {
	config, err := s.clientConfig()
	if err != nil {
		return nil, err
	}
	return client.New(config)
}

// metrics are a daemon's Prometheus samples, by name and labels.
type metrics map[string]float64

func parseMetrics(text string) metrics {
	samples := make(metrics)
	for line := range strings.Lines(text) {
		space := strings.LastIndexByte(line, ' ')
		if value, err := strconv.ParseFloat(strings.TrimSpace(line[space+1:]), 64); err == nil && space > 0 {
			samples[line[:space]] = value
		}
	}
	return samples
}

// metrics fails unless the daemon reports all that are needed, so that a
// renamed metric is never read as zero.
func (s *server) metrics(ctx context.Context, needed ...string) (metrics, error) {
	config, err := s.clientConfig()
	if err != nil {
		return nil, err
	}
	page, err := getPage(ctx, config.CA, s.https+"/metrics")
	if err != nil {
		return nil, err
	}
	samples := parseMetrics(string(page.Body))
	for _, name := range needed {
		if _, ok := samples[name]; !ok {
			return nil, fmt.Errorf("/metrics lacks %s", name)
		}
	}
	return samples, nil
}

// awaitHTTPS returns once the daemon takes requests.
func (s *server) awaitHTTPS(ctx context.Context) error {
	return s.await(ctx, "serve HTTPS", func() (bool, error) {
		_, err := s.metrics(ctx)
		if errors.Is(err, client.ErrUnreachable) {
			return false, nil
		}
		return true, err
	})
}

// awaitSignatures returns once the background signer has made every RRSIG.
func (s *server) awaitSignatures(ctx context.Context) error {
	if err := s.awaitHTTPS(ctx); err != nil {
		return err
	}
	reported := time.Now()
	return s.await(ctx, "sign", func() (bool, error) {
		m, err := s.metrics(ctx, unsignedAgents)
		if err != nil || m[unsignedAgents] == 0 {
			return true, err
		}
		if time.Since(reported) > 20*time.Second {
			log.Printf("nandad has %.0f agents left to sign", m[unsignedAgents])
			reported = time.Now()
		}
		time.Sleep(200 * time.Millisecond)
		return false, nil
	})
}

// startUnpinned starts a daemon on both cores.
func (b *bench) startUnpinned(ctx context.Context, s *server) error {
	if err := s.launch(ctx, b.bothCores()...); err != nil {
		return err
	}
	return s.awaitHTTPS(ctx)
}

// importAgents makes a new data folder and returns how long the import took.
func (b *bench) importAgents(ctx context.Context, agents population, data, settings string) (time.Duration, error) {
	log.Printf("importing %s", agents)
	s, err := b.newNandad(data, settings)
	if err != nil {
		return 0, err
	}
	input := filepath.Join(s.dir, "agents.jsonl")
	if err := errors.Join(writeFile(input, agents.writeJSONLines), b.flushDisk()); err != nil {
		return 0, err
	}
	defer os.Remove(input)
	if err := b.startUnpinned(ctx, s); err != nil {
		return 0, err
	}
	defer s.process.Stop()

	start := time.Now()
	if err := (child.Command{Args: []string{b.binary, "import", input, "--data", data}, Cores: b.bothCores()}).Run(ctx); err != nil {
		return 0, errors.Join(err, s.process.Alive())
	}
	took := time.Since(start)
	return took, s.checkActive(ctx, agents)
}

func (s *server) checkActive(ctx context.Context, agents population) error {
	m, err := s.metrics(ctx, activeAgents)
	if err == nil && m[activeAgents] != float64(agents) {
		err = fmt.Errorf("registered %s, but %.0f are active", agents, m[activeAgents])
	}
	return err
}
