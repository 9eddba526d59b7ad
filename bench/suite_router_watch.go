//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"net"
	"net/http"
	"net/netip"
	"path/filepath"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/nandad/nandad/bench/internal/report"
	"github.com/nandad/nandad/wire/api"
)

const (
	watchedEndpoints = 100_000
	endpointsEach    = 10
	// watchInterval is a fifth of the default, so that a whole round can be seen.
	watchInterval = time.Minute
	// One endpoint in silentShare never answers, and holds a socket for both time-outs.
	silentShare = 500
	// probeSockets is the most that the daemon says it uses.
	probeSockets = 256
)

// A crowd is many endpoints, each at a loopback address of its own.
type crowd struct {
	port    uint16
	probed  []atomic.Bool
	reached atomic.Int64 // how many of those are set
}

func (c *crowd) url(n int) string {
	address := netip.AddrFrom4([4]byte{127, byte(1 + n>>16), byte(n >> 8), byte(n)})
	return fmt.Sprintf("http://%s/%d", netip.AddrPortFrom(address, c.port), n)
}

func (c *crowd) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	n, err := strconv.ParseUint(r.URL.Path[1:], 10, 31)
	if err != nil || int(n) >= len(c.probed) {
		http.NotFound(w, r)
		return
	}
	if !c.probed[n].Swap(true) {
		c.reached.Add(1)
	}
	if n%silentShare == 0 {
		<-r.Context().Done()
	}
}

// listenOnLoopback takes a port on every address of the loopback device, and no other.
func listenOnLoopback(ctx context.Context) (net.Listener, error) {
	config := net.ListenConfig{Control: func(_, _ string, conn syscall.RawConn) (err error) {
		failure := conn.Control(func(fd uintptr) { err = unix.BindToDevice(int(fd), "lo") })
		return errors.Join(failure, err)
	}}
	return config.Listen(ctx, "tcp4", ":0")
}

// watching compares a daemon that probes with one that does not, on the same data.
func (b *bench) watching(ctx context.Context) error {
	listener, err := listenOnLoopback(ctx)
	if err != nil {
		return err
	}
	agents := population(max(1, min(int(b.agents), watchedEndpoints)/endpointsEach))
	c := &crowd{port: netip.MustParseAddrPort(listener.Addr().String()).Port(), probed: make([]atomic.Bool, agents*endpointsEach)}
	endpoints := &http.Server{Handler: c, ReadHeaderTimeout: time.Minute}
	go func() { _ = endpoints.Serve(listener) }() // it ends with Close
	defer endpoints.Close()

	data := filepath.Join(b.scratch, "watched")
	before, err := b.publishCrowd(ctx, data, agents, c)
	if err != nil {
		return err
	}
	interval := max(time.Second, watchInterval*time.Duration(len(c.probed))/watchedEndpoints)
	s, err := b.newNandad(data, fmt.Sprintf("%s[health]\ncheck_interval = %q\n", noDNSSEC, interval))
	if err != nil {
		return err
	}
	log.Printf("probing %s endpoints", report.Count(len(c.probed)))
	start, peak := time.Now(), holding{}
	if err := s.launch(ctx, b.serverCore); err != nil {
		return err
	}
	limited, cancel := context.WithTimeout(ctx, 2*interval+time.Minute)
	defer cancel()
	if err := s.await(limited, "probe every endpoint", func() (bool, error) {
		time.Sleep(100 * time.Millisecond)
		now, err := s.holding()
		peak = holding{max(peak.bytes, now.bytes), max(peak.sockets, now.sockets)}
		return int(c.reached.Load()) == len(c.probed), err
	}); err != nil {
		return err
	}
	took := time.Since(start)
	cpu, err := s.process.CPU()
	if err != nil {
		return err
	}
	count := float64(len(c.probed))
	table := report.NewTable(fmt.Sprintf("Watching %s endpoints, every %s", report.Count(len(c.probed)), interval),
		"", "added MB, peak", "bytes each", "added sockets, peak", "first round s", "probes/s", "CPU µs each")
	added := holding{peak.bytes - before.bytes, peak.sockets - before.sockets}
	table.AddFigures(nandadName, added.bytes/1e6, added.bytes/count, added.sockets, took.Seconds(), count/took.Seconds(), micros(cpu.Total())/count)
	fmt.Println(table)
	b.judge(report.AtMost("Sockets for watching "+report.Count(len(c.probed))+" endpoints", added.sockets, probeSockets))
	return nil
}

// publishCrowd returns the holding of a daemon that has started on the new data
// with its probes off.
func (b *bench) publishCrowd(ctx context.Context, data string, agents population, c *crowd) (none holding, _ error) {
	s, err := b.newNandad(data, noDNSSEC+"[health]\nenabled = false\n")
	if err != nil {
		return none, err
	}
	if err := b.startUnpinned(ctx, s); err != nil {
		return none, err
	}
	registry, err := s.admin()
	if err != nil {
		return none, err
	}
	err = inParallel(ctx, agents.batches(), publishers, func(ctx context.Context, n int) error {
		var batch api.FactsBatch
		for a, end := agents.batch(n); a < end; a++ {
			var urls []string
			for i := range endpointsEach {
				urls = append(urls, strconv.Quote(c.url(int(a)*endpointsEach+i)))
			}
			facts := fmt.Appendf(nil, `{"label": "Watched", "endpoints": {"static": [%s]}}`, strings.Join(urls, ","))
			batch.Writes = append(batch.Writes, api.FactsWrite{Name: a.urn(), Facts: facts})
		}
		_, err := registry.PublishFactsBatch(ctx, batch)
		return err
	})
	registry.Close() // or the daemon would wait for it
	if s.process.Stop(); err != nil {
		return none, err
	}
	if err := s.launch(ctx, b.serverCore); err != nil {
		return none, err
	}
	defer s.process.Stop()
	if err := s.awaitQuiet(ctx); err != nil {
		return none, err
	}
	return s.holding()
}

// A holding is a server's anonymous memory and open sockets.
type holding struct{ bytes, sockets float64 }

func (s *server) holding() (holding, error) {
	bytes, bytesErr := s.process.Anonymous()
	sockets, socketsErr := s.process.Sockets()
	return holding{float64(bytes), float64(sockets)}, errors.Join(bytesErr, socketsErr)
}
