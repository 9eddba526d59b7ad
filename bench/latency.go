//go:build linux

package main

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"log"
	"math"
	"net/netip"
	"time"

	"github.com/miekg/dns"
	"golang.org/x/sys/unix"

	"github.com/nandad/nandad/bench/internal/report"
)

const (
	latencyMix = "latency"
	lostAfter  = time.Second
)

// latency offers every server the same rate and prints how long replies take.
func (b *bench) latency(ctx context.Context, servers []*server, w workload, rate float64) error {
	title := fmt.Sprintf("Latency at %s queries/s, half the slowest server's rate", report.Number(rate))
	type figures struct {
		p50, p99 []float64
		lost     int
	}
	results := make([]figures, len(servers))
	for n := range b.rounds {
		log.Printf("%s: round %d of %d", title, n+1, b.rounds)
		var queries [][]byte
		for _, q := range w.draw(b.random, int(rate*b.roundTime.Seconds())) {
			packed, err := q.message(w.dnssec).Pack()
			if err != nil {
				return err
			}
			queries = append(queries, packed)
		}
		for turn := range servers {
			i := (n + turn) % len(servers)
			delays, err := pace(ctx, servers[i].addr, queries, rate)
			if err != nil {
				return fmt.Errorf("%s: %w", servers[i].name, err)
			}
			results[i].p50 = append(results[i].p50, report.Percentile(delays, 50))
			results[i].p99 = append(results[i].p99, report.Percentile(delays, 99))
			results[i].lost += len(queries) - len(delays)
		}
	}
	table := report.NewTable(title, "", "p50 µs", "p99 µs", "lost")
	for i, r := range results {
		table.Add(servers[i].name, report.Number(report.Median(r.p50)), report.Number(report.Median(r.p99)), report.Count(r.lost))
	}
	fmt.Println(table)
	return nil
}

// pace sends queries at an even rate and returns each reply's delay in
// microseconds. It spins on one thread. dnsperf's sender and receiver would
// share the core, and their wait for each other would be most of the delay.
func pace(ctx context.Context, addr netip.AddrPort, queries [][]byte, rate float64) ([]float64, error) {
	fd, err := udpSocket(unix.Connect, addr)
	if err != nil {
		return nil, err
	}
	defer unix.Close(fd)
	if err := unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, 4<<20); err != nil {
		return nil, err
	}
	var (
		delays  = make([]float64, 0, len(queries))
		sentAt  = make([]time.Duration, math.MaxUint16+1) // by message ID
		reply   = make([]byte, ednsSize)
		gap     = time.Duration(float64(time.Second) / rate)
		timeout = gap*time.Duration(len(queries)) + lostAfter
		start   = time.Now()
	)
	for next := 0; len(delays) < len(queries) && time.Since(start) < timeout && ctx.Err() == nil; {
		size, _, err := unix.Recvfrom(fd, reply, unix.MSG_DONTWAIT)
		now := time.Since(start)
		switch {
		case err == nil:
			if size < 4 || reply[3]&0x0f != dns.RcodeSuccess {
				return nil, errors.New("a reply was not NOERROR")
			}
			delays = append(delays, micros(now-sentAt[binary.BigEndian.Uint16(reply)]))
		case !errors.Is(err, unix.EAGAIN):
			return nil, err
		case next < len(queries) && now >= gap*time.Duration(next):
			id := uint16(next)
			binary.BigEndian.PutUint16(queries[next], id)
			sentAt[id] = now
			if _, err := unix.Write(fd, queries[next]); err != nil {
				return nil, err
			}
			next++
		}
	}
	return delays, ctx.Err()
}
