//go:build linux

package main

import (
	"context"
	_ "embed"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/nandad/nandad/bench/internal/child"
	"github.com/nandad/nandad/bench/internal/dnsperf"
)

const wrkConnections = 64

//go:embed wrk.lua
var wrkScript []byte

// A wrkSummary is the last line of the script's output.
type wrkSummary struct{ Requests, Bytes, Micros, Failures int }

// result refuses a round whose replies cannot have been the right ones.
func (w wrkSummary) result(bodySize int) (dnsperf.Result, error) {
	switch {
	case w.Failures > 0 || w.Requests == 0:
		return dnsperf.Result{}, fmt.Errorf("wrk had %d replies and %d failures", w.Requests, w.Failures)
	case w.Bytes/w.Requests < bodySize:
		return dnsperf.Result{}, fmt.Errorf("replies averaged %d bytes, and the bodies alone need %d", w.Bytes/w.Requests, bodySize)
	}
	return dnsperf.Result{Completed: w.Requests, ReplySize: w.Bytes / w.Requests, Rate: 1e6 * float64(w.Requests) / float64(w.Micros)}, nil
}

// wrk returns a load that asks for the paths in turn.
func (b *bench) wrk(paths []string) load {
	return func(ctx context.Context, trials []trial, length time.Duration) (map[string]round, error) {
		results := make(map[string]round)
		for _, t := range trials {
			var err error
			if results[t.label], err = b.runWrk(ctx, t.server, wrkScript, paths, length); err != nil {
				return nil, fmt.Errorf("%s: %w", t.label, err)
			}
		}
		return results, nil
	}
}

func (b *bench) runWrk(ctx context.Context, s *server, lua []byte, scriptArgs []string, length time.Duration) (round, error) {
	script := filepath.Join(s.dir, "wrk.lua")
	if err := os.WriteFile(script, lua, 0o600); err != nil {
		return round{}, err
	}
	args := []string{"wrk", "-t", "1", "-c", strconv.Itoa(wrkConnections), "-d", strconv.Itoa(int(length.Seconds())), "-s", script, s.https, "--"}
	var output strings.Builder
	command := child.Command{Args: append(args, scriptArgs...), Cores: []int{b.loadCore}, Stdout: &output}
	cpu, err := s.cpuDuring(func() error { return command.Run(ctx) })
	if err != nil {
		return round{}, err
	}
	text := strings.TrimSpace(output.String())
	var summary wrkSummary
	if err := json.Unmarshal([]byte(text[strings.LastIndexByte(text, '\n')+1:]), &summary); err != nil {
		return round{}, fmt.Errorf("cannot read wrk's summary: %w", err)
	}
	result, err := summary.result(s.replySize)
	return round{result, cpu}, err
}
