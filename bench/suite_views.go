//go:build linux

package main

import (
	"context"
	"fmt"
	"os"
	"strings"

	"github.com/nandad/nandad/bench/internal/report"
	"github.com/nandad/nandad/wire/api"
)

const (
	viewCount, networksPerView = 8, 4
	privateAgents              = 10_000
	withViews                  = "nandad with views"
)

// views compares the public's queries with and without views in the settings.
func (b *bench) views(ctx context.Context) error {
	data, err := b.dataset(ctx)
	if err != nil {
		return err
	}
	copied, err := b.copyOf(ctx, data, "views")
	if err != nil {
		return err
	}
	defer os.RemoveAll(copied)
	plain, err := b.newNandad(data.registry, "")
	if err != nil {
		return err
	}
	split, err := b.newNandad(copied, viewSettings())
	if err != nil {
		return err
	}
	uniform := workload{agents: b.agents}
	if err := b.bringUp(ctx, []*server{plain, split}, uniform); err != nil {
		return err
	}
	if err := addPrivateAgents(ctx, split); err != nil {
		return err
	}
	c, err := b.compare(ctx, "The public's queries", []trial{{label: nandadName, server: plain, workload: uniform}, {label: withViews, server: split, workload: uniform}})
	if err != nil {
		return err
	}
	b.judge(report.AtLeast("Public queries per CPU-second with views ÷ without", 1/c.leadOver(withViews), 0.95))
	return nil
}

// viewSettings leaves loopback in no view, so each query is held against them all.
func viewSettings() string {
	var text strings.Builder
	for view := range viewCount {
		fmt.Fprintf(&text, "[[view]]\nname = \"v%d\"\nnetworks = [", view)
		for network := range networksPerView {
			fmt.Fprintf(&text, `"10.%d.%d.0/24", `, view, network)
		}
		text.WriteString("]\n")
	}
	return text.String()
}

func addPrivateAgents(ctx context.Context, s *server) error {
	admin, err := s.admin()
	if err != nil {
		return err
	}
	defer admin.Close()
	var batch api.Batch
	for i := range privateAgents {
		spec := api.Spec{View: fmt.Sprint("v", i%viewCount), FactsURL: "https://facts.example/private"}
		batch.Writes = append(batch.Writes, api.Write{Name: fmt.Sprint("@private:agent", i), Spec: spec})
	}
	if _, err := admin.Batch(ctx, batch); err != nil {
		return err
	}
	if err := s.awaitSignatures(ctx); err != nil {
		return err
	}
	return s.awaitQuiet(ctx)
}
