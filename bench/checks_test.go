//go:build linux

package main

import (
	"io"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/miekg/dns"

	"github.com/nandad/nandad/bench/internal/child"
	"github.com/nandad/nandad/bench/internal/dnsperf"
)

// expect checks that err mentions want, or is nil when want is empty.
func expect(t *testing.T, name string, err error, want string) {
	t.Helper()
	if (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
		t.Errorf("%s: got error %v, want %q", name, err, want)
	}
}

func TestRoundCheck(t *testing.T) {
	for _, test := range []struct {
		name     string
		workload workload
		rcodes   map[string]int
		size     int
		want     string
	}{
		{"answers", workload{}, map[string]int{"NOERROR": 100}, 398, ""},
		{"one failure", workload{}, map[string]int{"NOERROR": 99, "SERVFAIL": 1}, 400, "should be NOERROR"},
		{"truncated answers", workload{}, map[string]int{"NOERROR": 100}, 360, "averaged 360 bytes"},
		{"denials", workload{absentEvery: 1}, map[string]int{"NXDOMAIN": 100}, 100, ""},
		{"absent names answered", workload{absentEvery: 1}, map[string]int{"NOERROR": 100}, 400, "should be NXDOMAIN"},
		{"truncated denials", workload{absentEvery: 5, dnssec: true}, map[string]int{"NOERROR": 100}, 330, ""},
		{"answers truncated too", workload{absentEvery: 5, dnssec: true}, map[string]int{"NOERROR": 100}, 280, "averaged"},
	} {
		trial := trial{server: &server{replySize: 400}, workload: test.workload}
		expect(t, test.name, trial.check(dnsperf.Result{Completed: 100, Rcodes: test.rcodes, ReplySize: test.size}), test.want)
	}
}

func TestAnswerCheck(t *testing.T) {
	q := question{7, dns.TypeTXT}
	header := dns.RR_Header{Name: q.agent.dnsName(), Rrtype: dns.TypeTXT}
	txt := &dns.TXT{Hdr: header, Txt: []string{"v=nanda1"}}
	other := &dns.TXT{Hdr: dns.RR_Header{Name: origin, Rrtype: dns.TypeTXT}}
	sig := &dns.RRSIG{TypeCovered: dns.TypeTXT, Algorithm: dns.ED25519}
	good := dns.MsgHdr{Authoritative: true}
	for _, test := range []struct {
		name   string
		header dns.MsgHdr
		answer []dns.RR
		dnssec bool
		want   string
	}{
		{"plain", good, []dns.RR{txt}, false, ""},
		{"signed", good, []dns.RR{txt, sig}, true, ""},
		{"empty", good, nil, false, "0 records"},
		{"unsigned", good, []dns.RR{txt}, true, "1 records"},
		{"no signature", good, []dns.RR{txt, txt}, true, "RRSIG"},
		{"another name", good, []dns.RR{other}, false, "the answer is"},
		{"refused", dns.MsgHdr{Rcode: dns.RcodeRefused}, nil, false, "REFUSED"},
		{"truncated", dns.MsgHdr{Authoritative: true, Truncated: true}, []dns.RR{txt}, false, "truncated"},
	} {
		_, err := answerIn(&dns.Msg{MsgHdr: test.header, Answer: test.answer}, q, test.dnssec)
		expect(t, test.name, err, test.want)
	}
}

func TestRatiosAreAgainstTheBetterPeer(t *testing.T) {
	rounds := func(queries int) []round {
		return []round{{dnsperf.Result{Completed: queries}, child.CPU{User: time.Second, System: time.Second}}}
	}
	c := comparison{nandadName: rounds(300), knotName: rounds(100), nsdName: rounds(200), echoName: rounds(900)}
	memory := costs{nandadName: 100, knotName: 400, nsdName: 800}
	if lead, share := c.leadOverPeers(), memory.againstPeers(); lead != 1.5 || share != 0.25 {
		t.Errorf("got %v and %v, want 1.5 and 0.25", lead, share)
	}
	delete(c, nsdName)
	delete(memory, knotName)
	if lead, share := c.leadOverPeers(), memory.againstPeers(); !math.IsNaN(lead) || !math.IsNaN(share) {
		t.Errorf("with a peer left out: got %v and %v, want no figures", lead, share)
	}
}

func TestOptions(t *testing.T) {
	for args, want := range map[string]string{
		"-suites plain,growth -mixes= -sizes 20,10": "",
		"-suites plain,quick":                       `"quick" is not one of`,
		"-servers=":                                 "must not be empty",
		"-rounds 0":                                 "at least 1",
		"-sizes 10,10":                              "two sizes",
		"-sizes 10,many":                            `"many"`,
		"-load-core 0":                              "must differ",
		"plain":                                     "unexpected argument",
	} {
		_, err := parseOptions(strings.Fields(args), io.Discard)
		expect(t, args, err, want)
	}
}

const sampleMetrics = `# HELP nandad_agents Agents by status.
# TYPE nandad_agents gauge
nandad_agents{status="active"} 1e+06
nandad_store_record_bytes 1175
`

func TestParseMetrics(t *testing.T) {
	if diff := cmp.Diff(metrics{activeAgents: 1e6, recordBytes: 1175}, parseMetrics(sampleMetrics)); diff != "" {
		t.Error(diff)
	}
}

func FuzzParseMetrics(f *testing.F) {
	f.Add(sampleMetrics)
	f.Fuzz(func(t *testing.T, text string) {
		for name := range parseMetrics(text) {
			if name == "" || !strings.Contains(text, name+" ") {
				t.Errorf("found a sample named %q", name)
			}
		}
	})
}
