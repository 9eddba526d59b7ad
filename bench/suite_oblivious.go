//go:build linux

package main

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"log"
	"net"
	"os"
	"path/filepath"
	"time"

	"github.com/nandad/nandad/bench/internal/report"
	"github.com/nandad/nandad/client"
)

const (
	obliviousAgents = population(100)
	// A round has this many of each, on each path.
	obliviousRequests, obliviousResolutions = 500, 20
)

// oblivious measures what a relay and a gateway add to a look-up.
func (b *bench) oblivious(ctx context.Context) error {
	if !b.wants(nandadName) {
		return nil
	}
	direct, relayed, err := b.startBothPaths(ctx)
	if err != nil {
		return err
	}
	configs := [2]client.Config{direct, relayed}
	var kept [2]*client.Client
	for path, config := range configs {
		if kept[path], err = client.New(config); err != nil {
			return err
		}
		defer kept[path].Close()
		// Handshakes, the gateway's key and the signing of facts are not timed.
		if err := fetchFacts(ctx, kept[path], int(obliviousAgents), func(i int) agent { return agent(i) }); err != nil {
			return err
		}
	}

	table := report.NewTable("Direct and through a relay, in ms", "", "direct p50", "p99", "oblivious p50", "p99", "added p50")
	added, err := b.compareDelays(table, "One request for facts", obliviousRequests, func(path int, a agent) error {
		credential, err := kept[path].Facts(ctx, a.urn())
		if err != nil {
			return err
		}
		return a.checkCredential(credential)
	})
	if err != nil {
		return err
	}
	if _, err := b.compareDelays(table, "A whole resolution by a new client", obliviousResolutions, func(path int, a agent) error {
		return resolveCold(ctx, configs[path], a)
	}); err != nil {
		return err
	}
	fmt.Println(table)
	b.judge(report.AtMost("Added to a request by the oblivious path, p50 ms", added, 2))
	return nil
}

// compareDelays has the two paths take turns, and returns the difference of
// their medians.
func (b *bench) compareDelays(table *report.Table, label string, count int, work func(path int, a agent) error) (float64, error) {
	log.Printf("%s: %d times on each path", label, b.rounds*count)
	var delays [2][]float64
	for n := range b.rounds * count {
		for turn := range delays {
			path, start := (n+turn)%len(delays), time.Now()
			if err := work(path, agent(n%int(obliviousAgents))); err != nil {
				return 0, err
			}
			delays[path] = append(delays[path], millis(time.Since(start)))
		}
	}
	direct, relayed := report.Median(delays[0]), report.Median(delays[1])
	table.AddFigures(label, direct, report.Percentile(delays[0], 99), relayed, report.Percentile(delays[1], 99), relayed-direct)
	return relayed - direct, nil
}

func resolveCold(ctx context.Context, config client.Config, a agent) error {
	registry, err := client.New(config)
	if err != nil {
		return err
	}
	defer registry.Close()
	resolver, err := client.NewResolver(registry, client.Policy{NoWatch: true, LocalOnly: true})
	if err != nil {
		return err
	}
	defer resolver.Close()
	found, err := resolver.Resolve(ctx, a.urn())
	if err == nil && (found.Facts == nil || !found.Addr.DNSSEC) {
		return fmt.Errorf("%s was resolved without facts or DNSSEC", a.urn())
	}
	return err
}

// startBothPaths starts a daemon and its relay. Both paths are HTTPS throughout.
func (b *bench) startBothPaths(ctx context.Context) (direct, relayed client.Config, _ error) {
	data := filepath.Join(b.scratch, "oblivious")
	if _, err := b.publishFacts(ctx, obliviousAgents, data); err != nil {
		return direct, relayed, err
	}
	s, err := b.newNandad(data, "")
	if err != nil {
		return direct, relayed, err
	}
	if err := s.launch(ctx, b.serverCore); err != nil {
		return direct, relayed, err
	}
	if err := s.awaitSignatures(ctx); err != nil {
		return direct, relayed, err
	}
	if direct, err = s.clientConfig(); err != nil {
		return direct, relayed, err
	}
	direct.DNS = ""
	relayed, err = b.startRelay(ctx, s, direct.TrustAnchors)
	return direct, relayed, err
}

func (b *bench) startRelay(ctx context.Context, gateway *server, anchors []string) (config client.Config, _ error) {
	relay, err := b.newServer("relay")
	if err != nil {
		return config, err
	}
	config = client.Config{Relay: "https://" + relay.addr.String(), TrustAnchors: anchors}
	const bundle = "relay.pem"
	if config.CA, err = selfSign(filepath.Join(relay.dir, bundle), relay.addr.Addr().AsSlice()); err != nil {
		return config, err
	}
	relay.args = []string{
		b.binary, "relay", "--gateway", gateway.https, "--ca", filepath.Join(gateway.data, "ca.pem"),
		"--listen", relay.addr.String(), "--tls-cert", bundle, "--tls-key", bundle, "--rate", "1000000",
	}
	if err := relay.launch(ctx, b.serverCore); err != nil {
		return config, err
	}
	return config, relay.await(ctx, "relay", func() (bool, error) {
		_, err := getPage(ctx, config.CA, config.Relay)
		if errors.Is(err, client.ErrUnreachable) {
			return false, nil
		}
		return true, err
	})
}

// selfSign writes a certificate and its key to one file, and returns the former.
func selfSign(path string, address net.IP) ([]byte, error) {
	public, private, err := ed25519.GenerateKey(nil)
	if err != nil {
		return nil, err
	}
	template := &x509.Certificate{IPAddresses: []net.IP{address}, NotAfter: time.Now().Add(time.Hour)}
	signed, signErr := x509.CreateCertificate(rand.Reader, template, template, public, private)
	key, keyErr := x509.MarshalPKCS8PrivateKey(private)
	if err := errors.Join(signErr, keyErr); err != nil {
		return nil, err
	}
	certificate := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: signed})
	return certificate, os.WriteFile(path, append(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}), certificate...), 0o600)
}
