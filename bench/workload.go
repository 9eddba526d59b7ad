//go:build linux

package main

import (
	"bufio"
	"fmt"
	"math"
	"math/rand/v2"
	"os"

	"github.com/miekg/dns"
	"golang.org/x/sys/unix"
)

const (
	zipfExponent = 1.1
	// scatter is a prime. Multiplying ranks by it keeps popular agents from
	// being neighbours in a server's memory.
	scatter = 2_654_435_761
	// ednsSize is what dnsperf advertises.
	ednsSize = 4096
)

// A workload is a way of asking.
type workload struct {
	agents      population
	zipf        bool // a few agents get most queries
	absentEvery int  // every nth name is absent; none if 0
	dnssec      bool // with DO
	tcp         bool
}

// A question is a name and a type.
type question struct {
	agent agent
	qtype uint16
}

func (q question) String() string { return q.agent.dnsName() + " " + dns.TypeToString[q.qtype] }

func (q question) message(dnssec bool) *dns.Msg {
	return new(dns.Msg).SetQuestion(q.agent.dnsName(), q.qtype).SetEdns0(ednsSize, dnssec)
}

// draw returns count questions, for TXT and SVCB in turn.
func (w workload) draw(random *rand.Rand, count int) []question {
	size := uint64(w.agents)
	ranks := rand.NewZipf(random, zipfExponent, 1, size-1)
	questions := make([]question, count)
	for i := range questions {
		q := &questions[i]
		q.qtype = [...]uint16{dns.TypeTXT, dns.TypeSVCB}[i%2]
		switch {
		case w.absentEvery > 0 && (i+1)%w.absentEvery == 0:
			q.agent = agent(size + random.Uint64N(math.MaxInt64))
		case w.zipf:
			q.agent = agent((ranks.Uint64() + 1) * scatter % size)
		default:
			q.agent = w.agents.pick(random)
		}
	}
	return questions
}

// existingShare is the fraction of queries that are for agents that exist.
func (w workload) existingShare() float64 {
	if w.absentEvery == 0 {
		return 1
	}
	return 1 - 1/float64(w.absentEvery)
}

// rcode is what every reply must carry. With DO, nandad denies a name with
// NOERROR (RFC 9824 §3.1).
func (w workload) rcode() string {
	if w.absentEvery == 1 && !w.dnssec {
		return "NXDOMAIN"
	}
	return "NOERROR"
}

// queryFile returns dnsperf's input. It is in memory, because writing it out
// to disk would disturb the round.
func queryFile(questions []question) (*os.File, error) {
	fd, err := unix.MemfdCreate("queries", unix.MFD_CLOEXEC)
	if err != nil {
		return nil, fmt.Errorf("make the query file: %w", err)
	}
	file := os.NewFile(uintptr(fd), "queries")
	buffered := bufio.NewWriterSize(file, 1<<16)
	for _, q := range questions {
		fmt.Fprintln(buffered, q) // Flush reports a failure
	}
	if err := buffered.Flush(); err != nil {
		file.Close()
		return nil, err
	}
	return file, nil
}
