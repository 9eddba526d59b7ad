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
)

const dialTimeout = 10 * time.Second

var (
	globalIPv6 = netip.MustParsePrefix("2000::/3")
	// special is what IANA's special-purpose registries hold, beyond what
	// netip knows, that is not globally reachable or that wraps an IPv4 address.
	special = []netip.Prefix{
		netip.MustParsePrefix("0.0.0.0/8"),
		netip.MustParsePrefix("100.64.0.0/10"),
		netip.MustParsePrefix("192.0.0.0/24"),
		netip.MustParsePrefix("192.0.2.0/24"),
		netip.MustParsePrefix("192.88.99.0/24"),
		netip.MustParsePrefix("198.18.0.0/15"),
		netip.MustParsePrefix("198.51.100.0/24"),
		netip.MustParsePrefix("203.0.113.0/24"),
		netip.MustParsePrefix("240.0.0.0/4"),
		netip.MustParsePrefix("2001::/23"),
		netip.MustParsePrefix("2001:db8::/32"),
		netip.MustParsePrefix("2002::/16"),
		netip.MustParsePrefix("3fff::/20"),
		// Public by the registries, but on Azure it is the machine's own host.
		netip.MustParsePrefix("168.63.129.16/32"),
	}
)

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
		public := address.IsGlobalUnicast() && !address.IsPrivate() &&
			(address.Is4() || contains(globalIPv6)) && !slices.ContainsFunc(special, contains)
		if public || slices.ContainsFunc(d.Policy.Allow, contains) {
			return nil
		}
		return fmt.Errorf("%s is not a public address, and is not in outbound.allow", address)
	}
	return errors.New(`outbound.mode is "off"`)
}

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
		return d.Check(target.Addr())
	}}
	return dialer.DialContext(ctx, network, address)
}
