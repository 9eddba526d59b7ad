//go:build linux

package main

import (
	"errors"
	"fmt"
	"net"
	"strings"
	"time"

	"github.com/miekg/dns"

	"github.com/nandad/nandad/wire/agentaddr"
)

const sampleSize = 500

func (s *server) dial() (*dns.Conn, error) {
	conn, err := net.DialUDP("udp4", nil, net.UDPAddrFromAddrPort(s.addr))
	if err != nil {
		return nil, err
	}
	return &dns.Conn{Conn: conn, UDPSize: ednsSize}, nil
}

// ask returns the reply to q and its size on the wire.
func ask(conn *dns.Conn, q question, dnssec bool) (*dns.Msg, int, error) {
	if err := errors.Join(conn.SetDeadline(time.Now().Add(5*time.Second)), conn.WriteMsg(q.message(dnssec))); err != nil {
		return nil, 0, err
	}
	packed, err := conn.ReadMsgHeader(nil)
	if err != nil {
		return nil, 0, err
	}
	reply := new(dns.Msg)
	return reply, len(packed), reply.Unpack(packed)
}

// recordIn returns the AgentAddr in the reply to a TXT query.
func recordIn(reply *dns.Msg) (agentaddr.Record, error) {
	for _, rr := range reply.Answer {
		if txt, ok := rr.(*dns.TXT); ok {
			return agentaddr.Parse(strings.Join(txt.Txt, ""))
		}
	}
	return agentaddr.Record{}, fmt.Errorf("%s and no TXT record", dns.RcodeToString[reply.Rcode])
}

// answerIn returns the one record that answers q, in zone-file form. With DO
// an RRSIG must follow it, which is left out because each server has its own
// keys.
func answerIn(reply *dns.Msg, q question, dnssec bool) (string, error) {
	want := 1
	if dnssec {
		want = 2
	}
	switch {
	case reply.Rcode != dns.RcodeSuccess:
		return "", fmt.Errorf("the rcode is %s", dns.RcodeToString[reply.Rcode])
	case reply.Truncated || !reply.Authoritative:
		return "", errors.New("the reply is truncated or not authoritative")
	case len(reply.Answer) != want:
		return "", fmt.Errorf("the answer has %d records, not %d", len(reply.Answer), want)
	}
	if header := reply.Answer[0].Header(); header.Name != q.agent.dnsName() || header.Rrtype != q.qtype {
		return "", fmt.Errorf("the answer is %s", reply.Answer[0])
	}
	if dnssec {
		if sig, ok := reply.Answer[1].(*dns.RRSIG); !ok || sig.TypeCovered != q.qtype || sig.Algorithm != dns.ED25519 {
			return "", errors.New("the answer has no Ed25519 RRSIG")
		}
	}
	return reply.Answer[0].String(), nil
}

// checkSample makes sure that the servers give the same answers, and notes
// each one's mean reply size.
func checkSample(servers []*server, sample []question, dnssec bool) error {
	var reference []string
	for _, s := range servers {
		answers, err := s.answer(sample, dnssec)
		if err != nil {
			return err
		}
		if reference == nil {
			reference = answers
		}
		for i, answer := range answers {
			if answer != reference[i] {
				return fmt.Errorf("%s and %s disagree; data kept in -dir goes stale once nandad renews its records\n%s\n%s",
					servers[0].name, s.name, reference[i], answer)
			}
		}
	}
	return nil
}

func (s *server) answer(sample []question, dnssec bool) ([]string, error) {
	conn, err := s.dial()
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	answers := make([]string, len(sample))
	total := 0
	for i, q := range sample {
		reply, size, err := ask(conn, q, dnssec)
		if err == nil {
			answers[i], err = answerIn(reply, q, dnssec)
		}
		if err != nil {
			return nil, fmt.Errorf("asking %s for %s: %w", s.name, q, err)
		}
		total += size
	}
	s.replySize = total / len(sample)
	return answers, nil
}
