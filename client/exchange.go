package client

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"strings"
	"time"

	"github.com/miekg/dns"
)

const (
	// udpSize avoids fragmentation on nearly every path (RFC 9715).
	udpSize = 1232
	// A lost datagram costs udpTimeout; udpTries of them end the look-up.
	udpTimeout = 2 * time.Second
	udpTries   = 3
	// streamTimeout bounds one query over TCP or HTTPS.
	streamTimeout = 10 * time.Second

	dnsMessageType = "application/dns-message"
)

// query asks one question and returns an answer or a denial, unvalidated.
func (c *Client) query(ctx context.Context, name string, qtype uint16) (*dns.Msg, error) {
	validating := c.anchors != nil
	query := new(dns.Msg).SetQuestion(name, qtype).SetEdns0(udpSize, validating)
	// A resolver on the way may lack the anchor (RFC 4035 §3.2.2).
	query.CheckingDisabled = validating

	server, exchange := c.dns, c.exchangeDNS
	if c.dns == "" {
		server, exchange = c.server, c.exchangeHTTPS
	}
	reply, err := exchange(ctx, query)
	switch {
	case err != nil:
		return nil, err
	case reply.Rcode == dns.RcodeRefused:
		return nil, fmt.Errorf("%s refused the query for %s: check that it serves that zone", server, name)
	case reply.Rcode != dns.RcodeSuccess && reply.Rcode != dns.RcodeNameError:
		return nil, fmt.Errorf("%s answered %s for %s", server, dns.RcodeToString[reply.Rcode], name)
	case reply.Truncated || !answers(reply, query.Question[0]):
		return nil, fmt.Errorf("%s did not answer the question about %s", server, name)
	}
	return reply, nil
}

func answers(reply *dns.Msg, asked dns.Question) bool {
	if !reply.Response || len(reply.Question) != 1 {
		return false
	}
	echoed := reply.Question[0]
	return strings.EqualFold(echoed.Name, asked.Name) && echoed.Qtype == asked.Qtype && echoed.Qclass == asked.Qclass
}

func (c *Client) exchangeDNS(ctx context.Context, query *dns.Msg) (reply *dns.Msg, err error) {
	for try := 0; try < udpTries && c.proxy == nil; try++ {
		reply, err = c.exchangeOnce(ctx, query, "udp", udpTimeout)
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			break
		}
	}
	// A truncated reply need not parse, so err does not matter here.
	if c.proxy != nil || reply != nil && reply.Truncated {
		reply, err = c.exchangeOnce(ctx, query, "tcp", streamTimeout)
	}
	if err == nil {
		return reply, nil
	}
	if ctx.Err() != nil {
		return nil, fmt.Errorf("%s: %w", c.dns, context.Cause(ctx))
	}
	if op, ok := errors.AsType[*net.OpError](err); ok {
		return nil, fmt.Errorf("%w at %s: %w", ErrUnreachable, c.dns, op.Err)
	}
	return nil, fmt.Errorf("reading the answer from %s: %w", c.dns, err)
}

func (c *Client) exchangeOnce(ctx context.Context, query *dns.Msg, network string, timeout time.Duration) (*dns.Msg, error) {
	client := dns.Client{Net: network, Timeout: timeout}
	conn, err := c.dialDNS(ctx, &client)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	// miekg/dns honours a context's deadline but not its cancellation.
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	reply, _, err := client.ExchangeWithConnContext(context.WithoutCancel(ctx), query, conn)
	return reply, err
}

func (c *Client) dialDNS(ctx context.Context, client *dns.Client) (*dns.Conn, error) {
	if c.proxy == nil {
		return client.DialContext(ctx, c.dns)
	}
	conn, err := c.proxy.Dial(ctx, client.Net, c.dns)
	return &dns.Conn{Conn: conn}, err
}

func (c *Client) exchangeHTTPS(ctx context.Context, query *dns.Msg) (*dns.Msg, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, streamTimeout, errSilent)
	defer cancel()
	query.Id = 0 // RFC 8484 §4.1
	packed, err := query.Pack()
	if err != nil {
		return nil, err
	}
	header := http.Header{"Content-Type": {dnsMessageType}, "Accept": {dnsMessageType}}
	body, err := c.fetch(ctx, request{method: http.MethodPost, path: "/dns-query", header: header, body: packed}, dns.MaxMsgSize)
	if err != nil {
		return nil, err
	}
	reply := new(dns.Msg)
	if err := reply.Unpack(body); err != nil {
		return nil, fmt.Errorf("reading the answer from %s: %w", c.server, err)
	}
	return reply, nil
}
