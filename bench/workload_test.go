//go:build linux

package main

import (
	"math/rand/v2"
	"testing"

	"github.com/miekg/dns"

	"github.com/nandad/nandad/wire/agentname"
)

func TestAgentsAreAskedForAsRegistered(t *testing.T) {
	for _, a := range []agent{0, 4567, 9_999_999, 1 << 63} {
		name, err := agentname.Parse(a.put().Name, origin)
		if err != nil {
			t.Fatal(err)
		}
		if name.DNS(origin)+"." != a.dnsName() || name.URN() != a.urn() || name.Domain() != a.domain() {
			t.Errorf("%s is registered as %s, at %s", a.dnsName(), name.URN(), name.DNS(origin))
		}
	}
}

func TestDraw(t *testing.T) {
	const agents, count = 1_000_000, 10_000
	for _, test := range []struct {
		name         string
		workload     workload
		absent       int
		fewest, most int // distinct names
	}{
		{"uniform", workload{agents: agents}, 0, 9900, count},
		{"zipf", workload{agents: agents, zipf: true}, 0, 2000, 5000},
		{"absent", workload{agents: agents, absentEvery: 1}, count, count, count},
		{"flood", workload{agents: 1, absentEvery: 5}, 2000, 2001, 2001},
	} {
		distinct := make(map[agent]bool)
		absent, svcb := 0, 0
		for _, q := range test.workload.draw(rand.New(rand.NewPCG(seed, 0)), count) {
			distinct[q.agent] = true
			if q.agent >= agent(test.workload.agents) {
				absent++
			}
			if q.qtype == dns.TypeSVCB {
				svcb++
			}
		}
		if absent != test.absent || svcb != count/2 || len(distinct) < test.fewest || len(distinct) > test.most {
			t.Errorf("%s: %d absent, %d SVCB, %d distinct", test.name, absent, svcb, len(distinct))
		}
		if existing := test.workload.existingShare() * count; existing != float64(count-absent) {
			t.Errorf("%s: claims %v existing names, drew %d", test.name, existing, count-absent)
		}
	}
}
