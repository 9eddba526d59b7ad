//go:build linux

package main

import (
	"context"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"github.com/nandad/nandad/bench/internal/report"
)

// A footprint is what a registry of one size costs.
type footprint struct {
	importTime, restartTime float64 // seconds
	memory, disk            float64 // megabytes
	userTime, queryTime     float64 // microseconds of CPU a query
}

// perAgent divides what grows with the registry by its size. Seconds become
// microseconds, and megabytes bytes.
func (f footprint) perAgent(agents population) footprint {
	scale := 1e6 / float64(agents)
	return footprint{importTime: f.importTime * scale, restartTime: f.restartTime * scale, memory: f.memory * scale, disk: f.disk * scale}
}

// growth measures nandad alone at several sizes.
func (b *bench) growth(ctx context.Context) error {
	if !b.wants(nandadName) {
		return nil
	}
	totals := report.NewTable("Growth, without DNSSEC", "", "import s", "restart s", "PSS MB", "disk MB", "CPU µs/query", "of which user")
	shares := report.NewTable("Growth, per agent", "", "import µs", "restart µs", "PSS bytes", "disk bytes")
	var each []footprint
	for _, agents := range b.sizes {
		f, err := b.footprint(ctx, agents)
		b.killServers()
		if err != nil {
			return fmt.Errorf("%s: %w", agents, err)
		}
		totals.AddFigures(agents.String(), f.importTime, f.restartTime, f.memory, f.disk, f.queryTime, f.userTime)
		f = f.perAgent(agents)
		shares.AddFigures(agents.String(), f.importTime, f.restartTime, f.memory, f.disk)
		each = append(each, f)
	}
	fmt.Println(totals)
	fmt.Println(shares)
	smallest, largest := each[0], each[len(each)-1]
	b.judge(
		report.AtMost("Growth: import time per agent, largest ÷ smallest", largest.importTime/smallest.importTime, 1),
		report.AtMost("Growth: restart time per agent, largest ÷ smallest", largest.restartTime/smallest.restartTime, 1),
		report.AtMost("Growth: memory per agent, largest ÷ smallest", largest.memory/smallest.memory, 1),
	)
	return nil
}

// footprint always imports afresh, even with -dir, because the import is one
// of its figures.
func (b *bench) footprint(ctx context.Context, agents population) (footprint, error) {
	data := filepath.Join(b.scratch, "growth")
	defer os.RemoveAll(data)
	var f footprint
	took, err := b.importAgents(ctx, agents, data, noDNSSEC)
	if err != nil {
		return f, err
	}
	f.importTime = took.Seconds()
	if f.disk, err = megabytesOnDisk(data); err != nil {
		return f, err
	}

	s, err := b.newNandad(data, noDNSSEC)
	if err != nil {
		return f, err
	}
	servers, uniform := []*server{s}, workload{agents: agents}
	restarts, err := b.timeRestarts(ctx, servers, agents)
	if err != nil {
		return f, err
	}
	f.restartTime = restarts.of(nandadName)

	if err := b.bringUp(ctx, servers, uniform); err != nil {
		return f, err
	}
	c, err := b.compare(ctx, "Uniform names among "+agents.String(), trialsOf(servers, uniform))
	if err != nil {
		return f, err
	}
	f.userTime = c.median(nandadName, round.userMicros)
	f.queryTime = micros(time.Second) / c.median(nandadName, round.perCPUSecond)
	f.memory, err = s.megabytes()
	return f, err
}

// megabytesOnDisk counts blocks, because a database file may be sparse.
func megabytesOnDisk(dir string) (float64, error) {
	const blockSize = 512 // stat(2)
	var blocks int64
	err := filepath.WalkDir(dir, func(path string, _ fs.DirEntry, err error) error {
		var stat syscall.Stat_t
		if err == nil {
			err = syscall.Lstat(path, &stat)
		}
		blocks += stat.Blocks
		return err
	})
	return float64(blocks*blockSize) / 1e6, err
}
