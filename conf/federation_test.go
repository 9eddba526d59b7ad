package conf

import (
	"strings"
	"testing"
)

func TestFederationSettingsAreChecked(t *testing.T) {
	const (
		acme   = "[[federation.peer]]\nname = \"acme\"\nid = \"did:key:z6MkhaXgBZDvotDkL5257faiztiGiC2QtKLGpbnnEGta2doK\"\n"
		globex = "[[federation.peer]]\nname = \"globex\"\nid = \"did:key:z6MkiTBz1ymuepAQ4HEHYSF1H8quG5GLVVQR3djdX3mDooWp\"\n"
	)
	for text, want := range map[string]string{
		"[federation]\ninterval = \"1ms\"":       "federation.interval",
		"[federation]\nmax_agents = -1":          "federation.max_agents",
		"[federation]\nexport = [\"@_x\"]":       "federation.export",
		"[[federation.peer]]\nname = \"acme\"":   "needs an id",
		"[[federation.peer]]\nname = \"Acme 1\"": "federation.peer.name",
		acme + acme:                              "of another",
		acme + `url = "http://acme.example"`:     "must look like",
		acme + `except = ["@acme:x"]`:            "none of its namespaces",
		acme + "namespaces = [\"@acme:lab\"]\n" + globex + `namespaces = ["@acme"]`: "granted twice",
	} {
		settings := mustParse(t, text)
		if err := settings.Check(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s\ngot %v, want %q", text, err, want)
		}
	}
}
