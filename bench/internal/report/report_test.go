package report

import (
	"math"
	"slices"
	"testing"
)

func TestStatistics(t *testing.T) {
	var descending []float64
	for i := 200; i > 0; i-- {
		descending = append(descending, float64(i))
	}
	for _, test := range []struct {
		name      string
		got, want float64
	}{
		{"median of one", Median([]float64{7}), 7},
		{"median ignores an outlier", Median([]float64{900, 1, 2}), 2},
		{"median of an even count", Median([]float64{4, 1, 3, 2}), 2.5},
		{"p99", Percentile(descending, 99), 198},
		{"p99 of few is the largest", Percentile([]float64{3, 1, 2}, 99), 3},
		{"p0", Percentile(descending, 0), 1},
		{"spread", Spread([]float64{110, 90, 100}), 20},
	} {
		if test.got != test.want {
			t.Errorf("%s: got %v, want %v", test.name, test.got, test.want)
		}
	}
	if slices.IsSorted(descending) {
		t.Error("the caller's values were reordered")
	}
}

func TestNumber(t *testing.T) {
	for value, want := range map[float64]string{
		0: "0", 1.0 / 3: "0.333", 1.149: "1.15", 9.996: "10.0", 99.96: "100",
		999.6: "1,000", 1234567: "1,234,567", -123456: "-123,456", math.NaN(): "-", math.Inf(1): "inf",
	} {
		if got := Number(value); got != want {
			t.Errorf("Number(%v) = %s, want %s", value, got, want)
		}
	}
}

func TestVerdict(t *testing.T) {
	for _, test := range []struct {
		target Target
		want   string
	}{
		{AtLeast("on the floor", 1.15, 1.15), "met"},
		{AtLeast("above", 2, 1.15), "met"},
		{AtLeast("below, though printed as equal", 1.149, 1.15), "MISSED by 0.1%"},
		{AtMost("on the ceiling", 120, 120), "met"},
		{AtMost("over", 150, 120), "MISSED by 25.0%"},
		{AtMost("none lost", 0, 0), "met"},
		{AtMost("one lost", 1, 0), "MISSED"},
		{AtLeast("a peer left out", 5/max(1, Median(nil)), 1), "not measured"},
		{AtMost("a peer left out", 1/min(5, Percentile(nil, 99)), 1), "not measured"},
		{AtLeast("too short to use any CPU", math.Inf(1), 1), "not measured"},
	} {
		if got := test.target.verdict(); got != test.want {
			t.Errorf("%s: got %s, want %s", test.target.measure, got, test.want)
		}
	}
}

func TestVerdictsTable(t *testing.T) {
	got := Verdicts([]Target{AtLeast("updates/s", 12000, 10000), AtMost("µs", 3, 2)}).String()
	want := `Targets
  measure    figure    target          verdict
  updates/s  12,000  ≥ 10,000              met
  µs           3.00    ≤ 2.00  MISSED by 50.0%
`
	if got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}
