//go:build linux

package main

import (
	"fmt"
	"math"

	"github.com/nandad/nandad/bench/internal/report"
)

// costs holds, by server, a figure of which less is better.
type costs map[string]float64

func (c costs) of(name string) float64 {
	if cost, ok := c[name]; ok {
		return cost
	}
	return math.NaN()
}

// againstPeers is nandad's cost over the cheaper peer's.
func (c costs) againstPeers() float64 { return c.of(nandadName) / min(c.of(knotName), c.of(nsdName)) }

func (c costs) print(title, unit string, servers []*server) {
	table := report.NewTable(title, "", unit, "nandad ÷ this")
	for _, s := range servers {
		table.AddFigures(s.name, c.of(s.name), c.of(nandadName)/c.of(s.name))
	}
	fmt.Println(table)
}

func printMemory(title string, servers []*server) (costs, error) {
	memory := make(costs)
	for _, s := range servers {
		var err error
		if memory[s.name], err = s.megabytes(); err != nil {
			return nil, err
		}
	}
	memory.print(title, "PSS MB", servers)
	return memory, nil
}
