//go:build linux

package main

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/nandad/nandad/client"
	"github.com/nandad/nandad/facts"
	"github.com/nandad/nandad/wire/api"
)

func TestFactsSayWhatTheProfileDoes(t *testing.T) {
	for a := range agent(100) {
		document, _, err := facts.Parse(a.facts())
		if err != nil {
			t.Fatalf("agent %d: %v", a, err)
		}
		words := strings.FieldsFunc(string(document.JSON()), func(r rune) bool { return r == '"' || r == ' ' })
		for _, term := range a.profile().terms() {
			if !slices.Contains(words, term.String()) {
				t.Errorf("the facts of agent %d lack %s", a, term)
			}
		}
	}
}

func TestWordsDiffer(t *testing.T) {
	seen := make(map[string]bool)
	for rank := range vocabulary[wordField] {
		seen[syllables(rank)] = true
	}
	if want := int(vocabulary[wordField]); len(seen) != want {
		t.Errorf("got %d words, want %d", len(seen), want)
	}
}

func TestAnswerKey(t *testing.T) {
	terms := []term{{sideField, 0}, {wordField, 20}}
	var order []agent
	var all []api.Match
	for a := agent(500); a > 0; a-- {
		order = append(order, a)
		if has := a.profile().terms(); slices.Contains(has, terms[0]) && slices.Contains(has, terms[1]) {
			all = append(all, api.Match{Name: a.urn()})
		}
	}
	key, last := newAnswerKey(order, []search{{terms: terms}}), len(all)-3
	for _, test := range []struct {
		name   string
		passed int
		page   api.Page
		want   string
	}{
		{"first page", 0, api.Page{Agents: all[:3], NextCursor: "c"}, ""},
		{"last page", last, api.Page{Agents: all[last:]}, ""},
		{"one missed", 0, api.Page{Agents: all[1:4], NextCursor: "c"}, "found"},
		{"empty", 0, api.Page{}, "found"},
		{"ended early", 0, api.Page{Agents: all[:3]}, "cursor"},
		{"never ended", last, api.Page{Agents: all[last:], NextCursor: "c"}, "cursor"},
	} {
		expect(t, test.name, key.check(search{terms: terms, limit: 3, passed: test.passed}, test.page), test.want)
	}
}

func TestWrkCheck(t *testing.T) {
	for summary, want := range map[wrkSummary]string{
		{Requests: 10, Bytes: 23_000, Micros: 1e6}:              "",
		{Requests: 10, Bytes: 23_000, Micros: 1e6, Failures: 1}: "1 failures",
		{Requests: 10, Bytes: 3000, Micros: 1e6}:                "averaged 300 bytes",
		{Micros: 1e6}:                                           "0 replies",
	} {
		_, err := summary.result(2000)
		expect(t, want, err, want)
	}
}

func TestCollectRefusals(t *testing.T) {
	at := time.UnixMilli
	var d delays
	for _, test := range []struct {
		name    string
		refusal refusal
		want    string
	}{
		{"after the acknowledgement", refusal{at(150), client.ErrRevoked}, ""},
		{"overtaking it", refusal{at(105), client.ErrRevoked}, ""},
		{"too soon", refusal{at(99), client.ErrRevoked}, "before the write"},
		{"another cause", refusal{at(150), errors.New("timeout")}, "wrong reason"},
	} {
		refusals := make(chan refusal, 1)
		refusals <- test.refusal
		expect(t, test.name, d.collect(refusals, 1, client.ErrRevoked, at(100), at(110)), test.want)
	}
	if diff := cmp.Diff([][]float64{{40, 0}, {50, 5}}, [][]float64{d.fromAck, d.fromSending}); diff != "" {
		t.Error(diff)
	}
}
