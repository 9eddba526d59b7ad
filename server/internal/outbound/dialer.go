// Package outbound is the daemon's one way out. It judges the address that is
// really dialled, so neither a redirect nor a changing DNS answer gets round it.
package outbound

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"syscall"
	"time"

	"github.com/nandad/nandad/conf"
	"github.com/nandad/nandad/wire/ipscope"
)

const dialTimeout = 10 * time.Second

// A Dialer connects only where the [outbound] settings allow.
type Dialer struct {
	Policy conf.Outbound
}

// Check says why address may not be dialled, or returns nil.
func (d *Dialer) Check(address netip.Addr) error {
	address = address.Unmap().WithZone("")
	contains := func(p netip.Prefix) bool { return p.Contains(address) }
	switch d.Policy.Mode {
	case "loopback":
		if address.IsLoopback() {
			return nil
		}
		return fmt.Errorf(`%s is not a loopback address, and outbound.mode is "loopback"`, address)
	case "public":
		if ipscope.Public(address) || slices.ContainsFunc(d.Policy.Allow, contains) {
			return nil
		}
		return fmt.Errorf("%s is not a public address, and is not in outbound.allow", address)
	}
	return errors.New(`outbound.mode is "off"`)
}

type refusal struct{ error }

// DialContext is net.Dialer's. Only the public mode looks names up.
func (d *Dialer) DialContext(ctx context.Context, network, address string) (net.Conn, error) {
	if d.Policy.Mode != "public" {
		host, port, err := net.SplitHostPort(address)
		if err != nil {
			return nil, err
		}
		if host == "localhost" {
			address = net.JoinHostPort("127.0.0.1", port)
		} else if _, err := netip.ParseAddr(host); err != nil {
			return nil, fmt.Errorf("%s is a name, and outbound.mode %q looks none up", host, d.Policy.Mode)
		}
	}
	dialer := net.Dialer{Timeout: dialTimeout, Control: func(_, resolved string, _ syscall.RawConn) error {
		target, err := netip.ParseAddrPort(resolved)
		if err != nil {
			return err
		}
		if err := d.Check(target.Addr()); err != nil {
			return refusal{err}
		}
		return nil
	}}
	conn, err := dialer.DialContext(ctx, network, address)
	// Owners choose the names and read the errors, and must not learn what a
	// name means inside the operator's network.
	host, _, _ := net.SplitHostPort(address)
	if _, notAddress := netip.ParseAddr(host); err != nil && notAddress != nil {
		_, refused := errors.AsType[refusal](err)
		if _, unknown := errors.AsType[*net.DNSError](err); refused || unknown {
			return nil, fmt.Errorf("%s has no address that is public or in outbound.allow", host)
		}
	}
	return conn, err
}
