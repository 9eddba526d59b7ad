package ijson

import (
	"bytes"
	"encoding/json"
	"math"
	"strconv"
	"strings"
	"testing"

	"github.com/nandad/nandad/facts/internal/fixture"
)

const testLimit = 4096

func TestJCSVectors(t *testing.T) {
	for _, name := range []string{"arrays", "french", "structures", "unicode", "values", "weird"} {
		got, err := Canonical(fixture.Vector(t, "jcs/input/"+name+".json"), testLimit)
		if want := fixture.Vector(t, "jcs/output/"+name+".json"); err != nil || !bytes.Equal(got, want) {
			t.Errorf("%s: got %s, %v; want %s", name, got, err, want)
		}
	}
}

func TestJCSNumberVectors(t *testing.T) {
	var vectors struct {
		Cases []struct{ IEEE754, JSON string }
	}
	if err := json.Unmarshal(fixture.Vector(t, "jcs/numbers.json"), &vectors); err != nil || len(vectors.Cases) == 0 {
		t.Fatalf("%d cases, %v", len(vectors.Cases), err)
	}
	for _, c := range vectors.Cases {
		bits, err := strconv.ParseUint(c.IEEE754, 16, 64)
		fixture.WantError(t, err, "")
		got, err := Canonical(strconv.AppendFloat(nil, math.Float64frombits(bits), 'E', -1, 64), testLimit)
		if string(got) != c.JSON || (err != nil) != (c.JSON == "") {
			t.Errorf("%s: got %s, %v; want %s", c.IEEE754, got, err, c.JSON)
		}
	}
}

func nested(depth int) string { return strings.Repeat("[", depth) + strings.Repeat("]", depth) }

var cases = []struct{ input, cause string }{
	{`[9007199254740992, -9007199254740992, 1e20, 100000000000000000000, 0.1234567890123456789]`, ""},
	{`{"n":[9007199254740993]}`, `"/n/0"`},
	{`-9007199254740993`, "too large"},
	{`9007199254740993.0`, "too large"},
	{`9.007199254740993E15`, "too large"},
	{`1152921504606846976`, "too large"}, // a double, but written as …847000
	{`1e999`, "too large"},
	{`{"a":1,"A":2}`, ""},
	{`{"a":1,"\u0061":2}`, "duplicate"},
	{`"\ud800"`, "surrogate"},
	{"\"\xff\"", "UTF-8"},
	{`{} {}`, "after top-level value"},
	{`{"a":`, "EOF"},
	{` `, "no JSON value"},
	{nested(MaxDepth), ""},
	{nested(MaxDepth + 1), "deep"},
	{"0" + strings.Repeat(" ", testLimit-1), ""},
	{"0" + strings.Repeat(" ", testLimit), "larger than"},
}

func TestCanonicalRefuses(t *testing.T) {
	for _, c := range cases {
		t.Run(c.input[:min(30, len(c.input))], func(t *testing.T) {
			_, err := Canonical([]byte(c.input), testLimit)
			fixture.WantError(t, err, c.cause)
		})
	}
}

func FuzzCanonical(f *testing.F) {
	for _, c := range cases {
		f.Add([]byte(c.input))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		once, err := Canonical(data, testLimit)
		if err != nil {
			return
		}
		if twice, err := Canonical(once, len(once)); err != nil || !bytes.Equal(once, twice) || !json.Valid(data) {
			t.Fatalf("%s became %s, then %s, %v", data, once, twice, err)
		}
	})
}
