//go:build linux

package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"math/rand/v2"
	"os"
	"os/signal"
	"slices"
	"syscall"

	"github.com/nandad/nandad/bench/internal/child"
	"github.com/nandad/nandad/bench/internal/report"
)

// A suite prints its tables and adds its targets to the bench.
type suite struct {
	name string
	run  func(*bench, context.Context) error
}

// suites run in this order. Growth takes longest, so it stays last.
var suites = []suite{
	{"plain", (*bench).plain},
	{"restart", (*bench).restart},
	{"updates", (*bench).updates},
	{"dnssec", (*bench).dnssec},
	{"facts", (*bench).facts},
	{"search", (*bench).search},
	{"revocation", (*bench).revocation},
	{"tokens", (*bench).tokens},
	{"views", (*bench).views},
	{"router", (*bench).router},
	{"oblivious", (*bench).oblivious},
	{"cluster", (*bench).cluster},
	{"federation", (*bench).federation},
	{"growth", (*bench).growth},
}

// A bench is one run of the program.
type bench struct {
	options
	scratch  string     // removed at exit
	random   *rand.Rand // draws the queries
	prepared *dataset   // nil until a suite asks for it
	started  []*server  // to be killed when the suite ends
	targets  []report.Target
}

func main() {
	log.SetFlags(log.Ltime)
	if err := run(os.Args[1:]); err != nil && !errors.Is(err, flag.ErrHelp) {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run(args []string) error {
	if len(args) == 3 && args[0] == echoMode {
		return serveEcho(args[1], args[2])
	}
	if len(args) == 2 && args[0] == mirrorMode {
		return serveMirror(args[1])
	}
	if len(args) == 2 && args[0] == signMode {
		return printSigningRate(args[1])
	}
	opts, err := parseOptions(args, os.Stderr)
	if err != nil {
		return err
	}
	if err := opts.checkMachine(); err != nil {
		return err
	}
	if err := child.PinSelf(opts.loadCore); err != nil {
		return err
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	defer stop()

	b := &bench{options: opts, random: rand.New(rand.NewPCG(seed, 0))}
	if b.scratch, err = makeScratch(b.dir); err != nil {
		return err
	}
	defer os.RemoveAll(b.scratch)
	if b.dir == "" {
		b.dir = b.scratch
	}
	return b.runSuites(ctx)
}

// runSuites goes on after a failure, since the suites are long and
// independent.
func (b *bench) runSuites(ctx context.Context) error {
	if err := b.printSetup(ctx); err != nil {
		return err
	}
	var failures []error
	for _, s := range suites {
		if !slices.Contains(b.suites, s.name) {
			continue
		}
		log.Printf("suite %s", s.name)
		err := s.run(b, ctx)
		b.killServers()
		if ctx.Err() != nil {
			failures = append(failures, errors.New("interrupted"))
			break
		}
		if err != nil {
			log.Printf("suite %s failed: %v", s.name, err)
			failures = append(failures, fmt.Errorf("%s: %w", s.name, err))
		}
	}
	if len(b.targets) > 0 {
		fmt.Println(report.Verdicts(b.targets))
	}
	return errors.Join(failures...)
}

func (b *bench) judge(targets ...report.Target) { b.targets = append(b.targets, targets...) }
