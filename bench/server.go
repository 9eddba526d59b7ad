//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"time"

	"github.com/miekg/dns"
	"golang.org/x/sys/unix"

	"github.com/nandad/nandad/bench/internal/child"
	"github.com/nandad/nandad/wire/agentaddr"
)

const (
	nandadName     = "nandad"
	knotName       = "knot"
	knotOnlineName = "knot-online"
	nsdName        = "nsd"
	echoName       = "echo"

	// patience bounds every wait for a server, so that a stuck one fails its
	// suite. A signed zone of a million agents takes minutes to load.
	patience = 30 * time.Minute
	// configFile is in each server's working folder.
	configFile = "server.conf"
)

// A server is a configured DNS server, which can be started many times.
type server struct {
	name      string
	addr      netip.AddrPort
	dir       string // working folder
	args      []string
	data      string // nandad's data folder; empty for other servers
	https     string // nandad's base URL
	replySize int    // mean size of a right answer, once a sample has been checked
	process   *child.Process
}

// newServer gives a server a folder and a port.
func (b *bench) newServer(name string) (*server, error) {
	dir, err := os.MkdirTemp(b.scratch, name+"-")
	if err != nil {
		return nil, err
	}
	addr, err := freePort()
	if err != nil {
		return nil, err
	}
	s := &server{name: name, addr: addr, dir: dir}
	b.started = append(b.started, s)
	return s, nil
}

// killServers spares the time that a large zone takes to be freed piece by piece.
func (b *bench) killServers() {
	for _, s := range b.started {
		if s.process != nil {
			s.process.Kill()
		}
		_ = os.RemoveAll(s.dir) // it goes with the scratch folder at the latest
	}
	b.started = nil
}

// freePort returns a loopback port that is free for both UDP and TCP.
func freePort() (netip.AddrPort, error) {
	const attempts = 20
	for attempt := 1; ; attempt++ {
		tcp, err := net.ListenTCP("tcp4", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
		if err != nil {
			return netip.AddrPort{}, err
		}
		addr := netip.MustParseAddrPort(tcp.Addr().String())
		udp, err := net.ListenUDP("udp4", net.UDPAddrFromAddrPort(addr))
		tcp.Close()
		if err == nil {
			return addr, udp.Close()
		}
		if attempt == attempts {
			return netip.AddrPort{}, err
		}
	}
}

func (s *server) configure(config string, args ...string) error {
	s.args = args
	return os.WriteFile(filepath.Join(s.dir, configFile), []byte(config), 0o600)
}

func (s *server) launch(ctx context.Context, cores ...int) (err error) {
	s.process, err = child.Command{Args: s.args, Cores: cores, Dir: s.dir}.Start(ctx)
	return err
}

// await polls until done reports true, and fails if the server exits.
func (s *server) await(ctx context.Context, what string, done func() (bool, error)) error {
	ctx, cancel := context.WithTimeoutCause(ctx, patience, fmt.Errorf("gave up after %s", patience))
	defer cancel()
	for {
		ok, err := done()
		if err = errors.Join(context.Cause(ctx), s.process.Alive(), err); err != nil {
			return fmt.Errorf("waiting for %s to %s: %w", s.name, what, err)
		}
		if ok {
			return nil
		}
		time.Sleep(time.Millisecond)
	}
}

// awaitAnswer returns once the server gives the AgentAddr of a.
func (s *server) awaitAnswer(ctx context.Context, a agent) error {
	// One socket serves all attempts, so that a late reply counts too.
	conn, err := s.dial()
	if err != nil {
		return err
	}
	defer conn.Close()
	query := question{a, dns.TypeTXT}.message(false)
	return s.await(ctx, "answer", func() (bool, error) {
		// Until the server is up, every error is to be expected.
		_ = conn.WriteMsg(query)
		_ = conn.SetReadDeadline(time.Now().Add(2 * time.Millisecond))
		reply, err := conn.ReadMsg()
		if err != nil || s.name == echoName {
			return err == nil, nil
		}
		var record agentaddr.Record
		record, err = recordIn(reply)
		return err == nil && record.Name == a.urn(), nil
	})
}

// awaitQuiet returns once the server has no background work left.
func (s *server) awaitQuiet(ctx context.Context) error {
	if s.data != "" {
		if err := s.awaitSignatures(ctx); err != nil {
			return err
		}
	}
	return s.await(ctx, "fall idle", func() (bool, error) {
		used, err := s.cpuDuring(func() error { time.Sleep(25 * child.Tick); return nil })
		return used.Total() <= child.Tick, err
	})
}

func (s *server) cpuDuring(work func() error) (child.CPU, error) {
	before, err := s.process.CPU()
	if err != nil {
		return child.CPU{}, err
	}
	failure := work()
	after, err := s.process.CPU()
	return after.Since(before), errors.Join(failure, err)
}

// bringUp starts servers side by side and leaves them idle on the servers'
// core, with their answers checked.
func (b *bench) bringUp(ctx context.Context, servers []*server, w workload) error {
	for _, s := range servers {
		log.Printf("starting %s", s.name)
		cores := b.bothCores()
		if s.data != "" {
			cores = []int{b.serverCore} // the Go runtime sizes itself as it starts
		}
		if err := s.launch(ctx, cores...); err != nil {
			return err
		}
	}
	for _, s := range servers {
		if err := s.awaitAnswer(ctx, agent(w.agents-1)); err != nil {
			return err
		}
		if err := s.awaitQuiet(ctx); err != nil {
			return err
		}
		if err := s.process.Pin(b.serverCore); err != nil {
			return err
		}
	}
	if err := b.flushDisk(); err != nil {
		return err
	}
	return checkSample(servers, w.draw(b.random, sampleSize), w.dnssec)
}

// flushDisk keeps the write-back of prepared files out of what is timed next.
func (b *bench) flushDisk() error {
	dir, err := os.Open(b.scratch)
	if err != nil {
		return err
	}
	defer dir.Close()
	return unix.Syncfs(int(dir.Fd()))
}

// megabytes returns the server's PSS.
func (s *server) megabytes() (float64, error) {
	size, err := s.process.PSS()
	return float64(size) / 1e6, err
}
