// Package doctor looks for the usual mistakes in running a daemon. It changes
// nothing, sends no credential, and contacts only what its Patient names.
package doctor

import (
	"context"
	"fmt"
	"net/netip"
	"time"

	"github.com/nandad/nandad/client"
	"github.com/nandad/nandad/conf"
)

// patience bounds each wait for a reply.
const patience = 5 * time.Second

// A Patient is what the operator has named.
type Patient struct {
	// Config reaches the daemon. It has no Server if none runs in Folder.
	Config client.Config
	// Folder is empty for a remote daemon.
	Folder string
	// Settings is nil unless a file was named.
	Settings   *conf.Settings
	Forwarders []netip.AddrPort
	Now        func() time.Time
}

// A Level is how bad a finding is.
type Level string

// The levels.
const (
	OK      Level = "ok"
	Warning Level = "warning" // it works, for now or for some
	Problem Level = "problem"
)

// A Finding is the result of one check.
type Finding struct {
	Check  string `json:"check"`
	Level  Level  `json:"level"`
	Detail string `json:"detail"`
	Advice string `json:"advice,omitempty"`
}

type visit struct {
	Patient
	findings []Finding
}

// Examine makes every check that the patient allows.
func Examine(ctx context.Context, p Patient) []Finding {
	p.Config.Token = ""
	v := &visit{Patient: p}
	if v.Folder != "" && v.checkFolder() {
		v.checkDisk()
		v.checkOwnClock()
	}
	v.checkSettings()
	v.checkCertificateFiles()
	if about, running := v.checkDaemon(ctx); running {
		v.checkPublished(about)
		v.checkDNS(ctx, about)
	} else if v.Folder != "" {
		v.checkPorts()
	}
	return v.findings
}

func (v *visit) ok(check, detail string) { v.add(check, OK, detail, "") }

func (v *visit) add(check string, level Level, detail, advice string) {
	v.findings = append(v.findings, Finding{check, level, detail, advice})
}

// span is a duration as a person would give it.
func span(d time.Duration) string {
	if d = d.Abs(); d >= 48*time.Hour {
		return fmt.Sprintf("%d days", d/(24*time.Hour))
	}
	return d.Round(time.Second).String()
}
