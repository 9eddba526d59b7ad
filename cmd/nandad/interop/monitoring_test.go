//go:build interop && linux

package interop

import (
	"encoding/json"
	"fmt"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

var (
	alertsFile    = filepath.Join(repository, "conf/monitoring/alerts.yml")
	dashboardFile = filepath.Join(repository, "conf/monitoring/dashboard.json")
)

func TestInteropPromtoolAcceptsTheAlertsAndTheDashboard(t *testing.T) {
	t.Parallel()
	run(t, "promtool", "check", "rules", alertsFile)
	run(t, "promtool", "test", "rules", filepath.Join(repository, "conf/monitoring/alerts_test.yml"))

	var dashboard struct {
		Panels []struct{ Targets []struct{ Expr string } }
	}
	check(t, json.Unmarshal([]byte(readFile(t, dashboardFile)), &dashboard))
	rules := "groups:\n- name: dashboard\n  rules:\n"
	for i, panel := range dashboard.Panels {
		for j, target := range panel.Targets {
			rules += fmt.Sprintf("  - {record: panel%d_%d, expr: %q}\n", i, j, strings.ReplaceAll(target.Expr, "$__rate_interval", "5m"))
		}
	}
	expect(t, run(t, "promtool", "check", "rules", tempFile(t, rules)), "SUCCESS", "! 0 rules")
}

func TestInteropTheDaemonExportsWhatAlertsAndDashboardName(t *testing.T) {
	t.Parallel()
	nats := newEndpoint()
	start(t, filepath.Join(filepath.Dir(nandad), "nats-server"), "--addr", nats.Addr().String(), "--port", nats.port(), "--jetstream", "--store_dir", t.TempDir()).await("Server is ready")
	key := filepath.Join(t.TempDir(), "cluster.key")
	run(t, nandad, "cluster", "new-key", key)
	scrape := func(settings string) string {
		d := startDaemon(t, settings)
		d.register(shop)
		return d.curl("/metrics")
	}
	single := scrape("[[federation.peer]]\nname = 'globex'\nid = 'did:key:z6MkhaXgBZDvotDkL5257faiztiGiC2QtKLGpbnnEGta2doK'\nnamespaces = ['@globex']")
	node := scrape(fmt.Sprintf("[cluster]\nnats_url = 'nats://%s'\nkey_file = %q", nats, key))

	for _, file := range []string{alertsFile, dashboardFile} {
		names := regexp.MustCompile(`\b(nandad|nap|process|go)_\w+`).FindAllString(readFile(t, file), -1)
		if len(names) == 0 {
			t.Errorf("%s names no metric", file)
		}
		for _, name := range names {
			sample := regexp.MustCompile(`(?m)^` + name + `[{ ]`)
			if clustered := strings.HasPrefix(name, "nandad_cluster_"); sample.MatchString(single) == clustered || clustered && !sample.MatchString(node) {
				t.Errorf("%s names %s: a single daemon has it: %t; a cluster's node: %t", file, name, sample.MatchString(single), sample.MatchString(node))
			}
		}
	}
}
