//go:build interop && linux

package interop

import (
	"fmt"
	"os"
	"slices"
	"strconv"
	"testing"
)

// A host is a network namespace on a bridge, which the test can always reach.
type host struct {
	t       *testing.T
	address string
	holder  *process
}

// newHosts puts them at 10.77.0.1 and up. One test may call it.
func newHosts(t *testing.T, count int) []*host {
	run(t, "sh", "-ec", "ip link add lan type bridge; ip address add 10.77.0.254/24 dev lan; ip link set lan up")
	own, err := os.Readlink("/proc/self/ns/net")
	check(t, err)
	hosts := make([]*host, count)
	for i := range hosts {
		h := &host{t, fmt.Sprint("10.77.0.", i+1), start(t, "unshare", "--net", "sleep", "infinity")}
		h.holder.until("has a namespace", func() bool {
			its, err := os.Readlink("/proc/" + h.pid() + "/ns/net")
			return err == nil && its != own
		})
		run(t, "sh", "-ec", fmt.Sprintf("ip link add port%d type veth peer name eth0 netns %s; ip link set port%[1]d master lan up", i, h.pid()))
		h.shell("ip link set lo up; ip address add " + h.address + "/24 dev eth0; ip link set eth0 up")
		hosts[i] = h
	}
	return hosts
}

func (h *host) pid() string { return strconv.Itoa(h.holder.cmd.Process.Pid) }

func (h *host) shell(script string) { run(h.t, "nsenter", "--net", "-t", h.pid(), "sh", "-ec", script) }

func (h *host) start(command ...string) *process {
	return start(h.t, "nsenter", slices.Concat([]string{"--net", "-t", h.pid()}, command)...)
}

// isolate drops every packet between h and the others, and tells neither side.
func (h *host) isolate(all []*host) (mend func()) {
	routes := func(verb string) {
		for _, other := range all {
			if other != h {
				h.shell("ip route " + verb + " blackhole " + other.address)
				other.shell("ip route " + verb + " blackhole " + h.address)
			}
		}
	}
	routes("add")
	return func() { routes("delete") }
}
