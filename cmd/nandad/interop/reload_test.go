//go:build interop && linux

package interop

import (
	"os"
	"strings"
	"syscall"
	"testing"
)

func TestInteropHangUpReloads(t *testing.T) {
	t.Parallel()
	d := startDaemon(t, "log.level = \"warn\"\ndns.nsid = \"first\"")
	reload := func(settings, logged, nsid string) {
		t.Helper()
		check(t, os.WriteFile(d.config, []byte(settings+"\n[outbound]\nmode = \"loopback\"\n"), 0o600))
		d.signal(syscall.SIGHUP)
		d.await(logged)
		expect(t, run(t, "dig", d.dns.args("agent SOA +nsid")...), `("`+nsid+`")`)
	}
	reload("dns.nsid = \"second\"\nmistake = 1", "cannot reload.*line 2: unknown setting mistake", "first")
	if lines := strings.Count(d.log(), "level="); lines != 1 {
		t.Errorf("a bad file gave %d lines", lines)
	}
	// The flag for the address outweighs the file.
	reload("dns.nsid = \"second\"\ndns.idle_seconds = 5\nhttps.listen = \"127.0.0.1:1\"", `reloaded changed="\[log.level dns.nsid\]"`, "second")
	expect(t, d.log(), `need a restart" settings=[dns.idle_seconds]`)

	check(t, os.Remove(d.config))
	check(t, syscall.Mkfifo(d.config, 0o600))
	d.signal(syscall.SIGHUP)
	d.await("cannot reload.*not a regular file")
	d.stop()
	expect(t, d.log(), "level=INFO msg=stopping")
}
