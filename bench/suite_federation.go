//go:build linux

package main

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
)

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
	return b.measureSpread(ctx, spreading{title: "along a chain of three registries", label: "Federated", limit: 200, servers: chain})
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
