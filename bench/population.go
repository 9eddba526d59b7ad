//go:build linux

package main

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"

	"github.com/nandad/nandad/bench/internal/report"
	"github.com/nandad/nandad/wire/api"
)

const (
	seed    = 1
	domains = 10_000
	origin  = "agent."
)

// A population is the agents numbered from 0 up to, but not including, itself.
type population int

func (p population) String() string { return report.Count(int(p)) + " agents" }

func (p population) pick(random *rand.Rand) agent { return agent(random.IntN(int(p))) }

// writeJSONLines writes the file that nandad imports.
func (p population) writeJSONLines(w io.Writer) error {
	buffered := bufio.NewWriter(w)
	encoder := json.NewEncoder(buffered)
	for a := range agent(p) {
		if err := encoder.Encode(a.put()); err != nil {
			return err
		}
	}
	return buffered.Flush()
}

// An agent is a number from which all else follows, so that ten million of
// them need no memory.
type agent uint64

func (a agent) domainTerm() term {
	return term{domainField, rand.NewPCG(seed, uint64(a)).Uint64() % domains}
}

func (a agent) domain() string  { return a.domainTerm().String() }
func (a agent) urn() string     { return fmt.Sprintf("urn:agent:%s:bot%d", a.domain(), a) }
func (a agent) dnsName() string { return fmt.Sprintf("bot%d.%s.dns.%s", a, a.domain(), origin) }

// put returns the write that registers the agent with facts at the usual path.
func (a agent) put() api.Write {
	return api.Write{Name: a.urn(), Spec: api.Spec{FactsURL: "https://" + a.domain() + "/.well-known/agent-facts"}}
}
