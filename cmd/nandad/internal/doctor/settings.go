package doctor

import (
	"cmp"
	"errors"
	"io"
	"net"
	"syscall"

	"github.com/nandad/nandad/conf"
)

func (v *visit) checkSettings() {
	s := v.Settings
	if s == nil {
		return
	}
	before := len(v.findings)
	if s.HTTPS.PublicURL == "" && s.Cluster.NATSURL == "" && !onLoopback(s.HTTPS.Listen) {
		v.add("settings", Warning, "HTTPS is open to other machines, but https.public_url is not set", "set it before registering agents: clients are sent there, and agents' ids follow from it")
	}
	for _, address := range s.DNS.Listen {
		if host, _, _ := net.SplitHostPort(address); len(s.DNS.NameServers) == 0 && (host == "" || net.ParseIP(host).IsUnspecified()) {
			v.add("settings", Warning, "DNS listens on "+address+", so the zone gives a loopback address for its name server", "add a [[dns.name_server]] with this machine's address")
			break
		}
	}
	if len(v.findings) == before {
		v.ok("settings", "they are valid")
	}
}

func onLoopback(address string) bool {
	host, _, _ := net.SplitHostPort(address)
	return host == "localhost" || net.ParseIP(host).IsLoopback()
}

// checkPorts binds, for a moment, what a stopped daemon would.
func (v *visit) checkPorts() {
	s, before := cmp.Or(v.Settings, new(conf.Default())), len(v.findings)
	for _, address := range s.DNS.Listen {
		if v.bind("dns.listen", "udp", address) {
			v.bind("dns.listen", "tcp", address)
		}
	}
	for _, address := range s.DNS.TLSListen {
		v.bind("dns.tls_listen", "tcp", address)
	}
	if v.bind("https.listen", "tcp", s.HTTPS.Listen); len(v.findings) == before {
		v.ok("ports", "none of the daemon's is taken")
	}
}

func (v *visit) bind(setting, network, address string) bool {
	if host, _, _ := net.SplitHostPort(address); host != "" && net.ParseIP(host) == nil {
		return true // the system's resolver would be asked
	}
	var socket io.Closer
	var err error
	if network == "udp" {
		socket, err = net.ListenPacket(network, address)
	} else {
		socket, err = net.Listen(network, address)
	}
	switch {
	case err == nil:
		return socket.Close() == nil
	case errors.Is(err, syscall.EADDRINUSE):
		v.add("ports", Problem, err.Error(), "stop what `ss -lntup` shows there, or change "+setting+"; port 53 is often systemd-resolved's, which leaves all but its own addresses free")
	case errors.Is(err, syscall.EACCES):
		v.add("ports", Warning, err.Error(), "a port below 1024 needs CAP_NET_BIND_SERVICE, which the systemd unit gives")
	default:
		v.add("ports", Problem, err.Error(), "give "+setting+" an address that this machine has")
	}
	return false
}
