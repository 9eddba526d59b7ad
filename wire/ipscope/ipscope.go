// Package ipscope tells the public internet from every other network.
package ipscope

import (
	"net/netip"
	"slices"
)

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

// Public reports whether address is globally reachable, so that dialling it
// gives a stranger no way into a private network.
func Public(address netip.Addr) bool {
	address = address.Unmap().WithZone("")
	contains := func(p netip.Prefix) bool { return p.Contains(address) }
	return address.IsGlobalUnicast() && !address.IsPrivate() &&
		(address.Is4() || contains(globalIPv6)) && !slices.ContainsFunc(special, contains)
}
