//go:build linux

package main

import (
	"cmp"
	"context"
	"fmt"
	"math/bits"
	"math/rand/v2"
	"slices"

	"github.com/nandad/nandad/client"
	"github.com/nandad/nandad/wire/api"
)

const (
	defaultPage = 20
	largestPage = 100
	deepKind    = "deep cursor"
)

// deepWord is in the facts of about one agent in fifty.
var deepWord = term{wordField, 200}

// searchKinds are those that ask for a first page.
var searchKinds = []struct {
	name string
	draw func(*rand.Rand) []term
}{
	{"common word", func(r *rand.Rand) []term { return []term{{wordField, r.Uint64N(10)}} }},
	{"rare word", func(r *rand.Rand) []term { return []term{{wordField, vocabulary[wordField] - 1 - r.Uint64N(50_000)}} }},
	{"three words", func(r *rand.Rand) []term { return drawTerms(r, wordField, 3) }},
	{"skill", func(r *rand.Rand) []term { return drawTerms(r, skillField, 1) }},
	{"tool", func(r *rand.Rand) []term { return drawTerms(r, toolField, 1) }},
	{"capability", func(r *rand.Rand) []term { return drawTerms(r, capabilityField, 1) }},
	{"namespace", func(r *rand.Rand) []term { return []term{{domainField, r.Uint64N(domains)}} }},
	// An index can do least here: each word is common, and no page ever fills.
	{"empty intersection", func(r *rand.Rand) []term {
		return []term{{sideField, 0}, {sideField, 1}, {wordField, r.Uint64N(5)}, {wordField, 5 + r.Uint64N(5)}}
	}},
}

// A search asks for one page of the agents that have all of its terms.
type search struct {
	kind   string
	terms  []term
	limit  int
	cursor string
	passed int // how many matches come before the cursor
}

// drawSearches returns count of each of searchKinds.
func drawSearches(random *rand.Rand, count int) []search {
	var searches []search
	for _, kind := range searchKinds {
		for range count {
			searches = append(searches, search{kind: kind.name, terms: kind.draw(random), limit: defaultPage})
		}
	}
	return searches
}

func (s search) query() api.Query {
	q := api.Query{Limit: s.limit, Cursor: s.cursor}
	lists := [...]*[]string{
		wordField: &q.Words, sideField: &q.Words, skillField: &q.Skills,
		toolField: &q.Tools, capabilityField: &q.Capabilities, domainField: &q.Namespaces,
	}
	for _, t := range s.terms {
		*lists[t.field] = append(*lists[t.field], t.String())
	}
	return q
}

// An answerKey knows from the agents' profiles what a search must find.
type answerKey struct {
	order   []agent           // oldest first
	holders map[term][]uint64 // a bit for each place in order
}

// newAnswerKey covers only the terms of the given searches.
func newAnswerKey(order []agent, searches []search) answerKey {
	key := answerKey{order, make(map[term][]uint64)}
	for _, s := range searches {
		for _, t := range s.terms {
			if key.holders[t] == nil {
				key.holders[t] = make([]uint64, len(order)/64+1)
			}
		}
	}
	for place, a := range order {
		for _, t := range a.profile().terms() {
			if set := key.holders[t]; set != nil {
				set[place/64] |= 1 << (place % 64)
			}
		}
	}
	return key
}

// matches returns the page that s must get, and whether another follows.
func (k answerKey) matches(s search) (names []string, more bool) {
	common := slices.Clone(k.holders[s.terms[0]])
	for _, t := range s.terms[1:] {
		for i, set := range k.holders[t] {
			common[i] &= set
		}
	}
	for i, set := range common {
		for ; set != 0; set &= set - 1 {
			if s.passed--; s.passed >= 0 {
				continue
			}
			if len(names) == s.limit {
				return names, true
			}
			names = append(names, k.order[64*i+bits.TrailingZeros64(set)].urn())
		}
	}
	return names, false
}

func (k answerKey) check(s search, page api.Page) error {
	var got []string
	for _, match := range page.Agents {
		got = append(got, match.Name)
	}
	switch want, more := k.matches(s); {
	case !slices.Equal(got, want):
		return fmt.Errorf("the search for %v found %v, not %v", s.terms, got, want)
	case more != (page.NextCursor != ""):
		return fmt.Errorf("the search for %v gave the cursor %q, and that more agents match is %t", s.terms, page.NextCursor, more)
	}
	return nil
}

// registrationOrder asks which of the batches that were in flight together
// came first.
func registrationOrder(ctx context.Context, registry *client.Client, agents population) ([]agent, error) {
	type batch struct {
		first, end  agent
		statusIndex uint64
	}
	batches := make([]batch, agents.batches())
	for n := range batches {
		first, end := agents.batch(n)
		registered, err := registry.Agent(ctx, first.urn())
		if err != nil {
			return nil, err
		}
		batches[n] = batch{first, end, registered.StatusIndex}
	}
	slices.SortFunc(batches, func(a, b batch) int { return cmp.Compare(a.statusIndex, b.statusIndex) })
	order := make([]agent, 0, agents)
	for _, b := range batches {
		for a := b.first; a < b.end; a++ {
			order = append(order, a)
		}
	}
	return order, nil
}

// laterPages follows s to its last page, and returns searches that start in
// the second half of the way.
func laterPages(ctx context.Context, registry *client.Client, key answerKey, s search) ([]search, error) {
	var starts []search
	for {
		start := s
		start.limit = defaultPage
		starts = append(starts, start)
		page, err := registry.Search(ctx, s.query())
		if err == nil {
			err = key.check(s, page)
		}
		if err != nil || page.NextCursor == "" {
			return starts[len(starts)/2:], err
		}
		s.cursor, s.passed = page.NextCursor, s.passed+len(page.Agents)
	}
}
