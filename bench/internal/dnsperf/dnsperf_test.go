package dnsperf

import (
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

const sample = `DNS Performance Testing Tool
Version 2.10.0

[Status] Sending queries (to 127.0.0.1:35205)
[Timeout] Query timed out: msg id 7
[Status] Testing complete (time limit)

Statistics:

  Queries sent:         1000
  Queries completed:    997 (99.70%)
  Queries lost:         3 (0.30%)

  Response codes:       NOERROR 990 (99.30%), NXDOMAIN 7 (0.70%)
  Average packet size:  request 60, response 273
  Run time (s):         2.000000
  Queries per second:   498.500000

  Average Latency (s):  0.000441 (min 0.000020, max 0.041659)

Connection Statistics:

  Reconnections:        0
`

func TestParse(t *testing.T) {
	got, err := Parse(sample)
	if err != nil {
		t.Fatal(err)
	}
	want := Result{Completed: 997, Lost: 3, Rcodes: map[string]int{"NOERROR": 990, "NXDOMAIN": 7}, ReplySize: 273, Rate: 498.5}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
}

func TestParseRefuses(t *testing.T) {
	for _, test := range []struct{ old, new, want string }{
		{sample, "", "queries completed"},
		{"Queries lost", "Queries mislaid", "queries lost"},
		{"response 273", "response", "packet size"},
		{"498.500000", "fast", "queries per second"},
		{"NXDOMAIN 7", "NXDOMAIN", "response codes"},
		{"997 (99.70%)", "0 (0.00%)", "no replies"},
	} {
		_, err := Parse(strings.Replace(sample, test.old, test.new, 1))
		if err == nil || !strings.Contains(err.Error(), test.want) {
			t.Errorf("with %q: got error %v, want one about %s", test.new, err, test.want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(sample)
	f.Fuzz(func(t *testing.T, output string) {
		if result, err := Parse(output); err == nil && (result.Completed <= 0 || len(result.Rcodes) == 0) {
			t.Errorf("accepted a run without replies: %+v", result)
		}
	})
}
