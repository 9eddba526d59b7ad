//go:build linux

package main

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strconv"

	"github.com/nandad/nandad/bench/internal/child"
)

// knotConfig takes the port, the zone, its file and further zone settings.
// Knot's responses are minimal, and it limits no rate, unless told otherwise.
const knotConfig = `server:
  rundir: .
  listen: 127.0.0.1@%d
  udp-workers: 1
  tcp-workers: 1
  background-workers: 1
control:
  listen: knot.sock
log:
  - target: stderr
    any: error
database:
  storage: .
policy:
  - id: ed25519
    algorithm: ed25519
    signing-threads: 2
mod-onlinesign:
  - id: ed25519
    policy: ed25519
zone:
  - domain: %s
    storage: .
    file: %q
    zonefile-sync: -1
    journal-content: none
    semantic-checks: off
%s`

// Further zone settings for knotConfig.
const (
	signOnline = "    module: mod-onlinesign/ed25519\n"
	signAhead  = "    dnssec-signing: on\n    dnssec-policy: ed25519\n"
)

// nsdConfig takes the port, the database's file, the zone and its file.
const nsdConfig = `server:
  ip-address: 127.0.0.1@%d
  server-count: 1
  minimal-responses: yes
  rrl-ratelimit: 0
  rrl-whitelist-ratelimit: 0
  verbosity: 0
  username: ""
  chroot: ""
  zonesdir: .
  xfrdir: .
  zonelistfile: zone.list
  xfrdfile: ""
  pidfile: ""
  database: %q
  zonefiles-write: 0
remote-control:
  control-enable: no
zone:
  name: %s
  zonefile: %q
`

// A lineup says what the servers of a suite load.
type lineup struct {
	data        string // for nandad
	zone        string // for Knot and NSD
	nsdDatabase string // where NSD may keep the zone compiled, if anywhere
	onlineZone  string // for Knot to sign as it answers, if any
}

// lineUp configures those of the servers that were asked for, nandad first.
func (b *bench) lineUp(l lineup) ([]*server, error) {
	var servers []*server
	for _, name := range []string{nandadName, knotName, nsdName, knotOnlineName} {
		if !b.wants(name) || name == knotOnlineName && l.onlineZone == "" {
			continue
		}
		var s *server
		var err error
		switch name {
		case nandadName:
			s, err = b.newNandad(l.data, "")
		case knotName:
			s, err = b.newKnot(name, l.zone, "")
		case nsdName:
			s, err = b.newNSD(l.zone, l.nsdDatabase)
		case knotOnlineName:
			s, err = b.newKnot(name, l.onlineZone, signOnline)
		}
		if err != nil {
			return nil, err
		}
		servers = append(servers, s)
	}
	if len(servers) == 0 {
		return nil, fmt.Errorf("-servers leaves none of %s, %s and %s", nandadName, knotName, nsdName)
	}
	return servers, nil
}

func (b *bench) newKnot(name, zoneFile, settings string) (*server, error) {
	s, err := b.newServer(name)
	if err != nil {
		return nil, err
	}
	return s, s.configure(fmt.Sprintf(knotConfig, s.addr.Port(), origin, zoneFile, settings), "knotd", "-c", configFile)
}

func (b *bench) newNSD(zoneFile, database string) (*server, error) {
	s, err := b.newServer(nsdName)
	if err != nil {
		return nil, err
	}
	return s, s.configure(fmt.Sprintf(nsdConfig, s.addr.Port(), database, origin, zoneFile), "nsd", "-d", "-c", configFile)
}

// signZone has kzonesign make new keys and write a signed copy of a zone.
func (b *bench) signZone(ctx context.Context, unsigned, signed string) error {
	s, err := b.newKnot("kzonesign", unsigned, signAhead)
	if err != nil {
		return err
	}
	args := []string{"kzonesign", "-c", configFile, "-o", s.dir, origin}
	if err := (child.Command{Args: args, Cores: b.bothCores(), Dir: s.dir}).Run(ctx); err != nil {
		return err
	}
	return os.Rename(filepath.Join(s.dir, filepath.Base(unsigned)), signed)
}

// withEcho starts the echo server, if it was asked for, with replies as long
// as the first server's, and returns it after the others.
func (b *bench) withEcho(ctx context.Context, servers []*server) ([]*server, error) {
	if !b.wants(echoName) {
		return servers, nil
	}
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	echo, err := b.newServer(echoName)
	if err != nil {
		return nil, err
	}
	echo.replySize = servers[0].replySize
	echo.args = []string{self, echoMode, echo.addr.String(), strconv.Itoa(echo.replySize)}
	if err := echo.launch(ctx, b.serverCore); err != nil {
		return nil, err
	}
	return append(servers, echo), echo.awaitAnswer(ctx, 0)
}
