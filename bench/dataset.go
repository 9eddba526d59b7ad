//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log"
	"os"
	"path/filepath"

	"golang.org/x/sync/errgroup"

	"github.com/nandad/nandad/bench/internal/child"
)

// A dataset is the same agents in the form that each server loads. Suites
// must not change it, because later suites and runs use it again.
type dataset struct {
	registry   string // nandad's data folder
	zone       string
	signedZone string
}

// dataset makes whatever the run needs and -dir does not already hold.
func (b *bench) dataset(ctx context.Context) (*dataset, error) {
	if b.prepared != nil {
		return b.prepared, nil
	}
	base := filepath.Join(b.dir, fmt.Sprintf("agents-%d", b.agents))
	d := &dataset{registry: base, zone: base + ".zone", signedZone: base + ".signed.zone"}
	if err := b.keep(d.registry, func(draft string) error {
		_, err := b.importAgents(ctx, b.agents, draft, "")
		// Zones left from an earlier import carry other signatures.
		return errors.Join(err, os.RemoveAll(d.zone), os.RemoveAll(d.signedZone))
	}); err != nil {
		return nil, err
	}
	s, err := b.newNandad(d.registry, "")
	if err != nil {
		return nil, err
	}
	if err := b.startUnpinned(ctx, s); err != nil {
		return nil, err
	}
	defer s.process.Stop()

	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return s.awaitSignatures(ctx) })
	group.Go(func() error { return b.makeZones(ctx, d) })
	if err := group.Wait(); err != nil {
		return nil, err
	}
	b.prepared = d
	return d, nil
}

// copyOf returns a data folder that a suite may change.
func (b *bench) copyOf(ctx context.Context, d *dataset, name string) (string, error) {
	copied := filepath.Join(b.scratch, name)
	return copied, child.Command{Args: []string{"cp", "-a", d.registry, copied}, Cores: b.bothCores()}.Run(ctx)
}

func (b *bench) makeZones(ctx context.Context, d *dataset) error {
	err := b.keep(d.zone, func(draft string) error {
		log.Print("exporting the zone")
		return writeFile(draft, func(w io.Writer) error {
			args := []string{b.binary, "export", "--format", "zone", "--data", d.registry}
			return child.Command{Args: args, Cores: b.bothCores(), Stdout: w}.Run(ctx)
		})
	})
	if err != nil || !b.signsZone() {
		return err
	}
	return b.keep(d.signedZone, func(draft string) error {
		log.Print("signing the zone with kzonesign")
		return b.signZone(ctx, d.zone, draft)
	})
}

// keep makes the file or folder at path unless it exists. It appears only
// when complete, so an interrupted run leaves nothing half made.
func (b *bench) keep(path string, build func(draft string) error) error {
	if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	draft := filepath.Join(b.scratch, "draft-"+filepath.Base(path))
	if err := build(draft); err != nil {
		return errors.Join(err, os.RemoveAll(draft))
	}
	return os.Rename(draft, path)
}

func writeFile(path string, write func(io.Writer) error) error {
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	return errors.Join(write(file), file.Close())
}
