package httpapi

import (
	"net/http"
	"net/url"
	"regexp"
	"strings"

	"github.com/nandad/nandad/server/internal/hosting"
	"github.com/nandad/nandad/wire/api"
)

type route struct {
	method, path string
	access       access
	serve        serveFunc
}

// A serveFunc returns an error only if it has written nothing.
type serveFunc func(http.ResponseWriter, *http.Request) error

func (h *Handler) routes() []route {
	return []route{
		{"GET", "/v1/agents/{name}", anyone, h.getAgent},
		{"PUT", "/v1/agents/{name}", operator, h.putAgent},
		{"DELETE", "/v1/agents/{name}", operator, h.deleteAgent},
		{"POST", "/v1/agents/{name}/{action}", operator, h.actOnAgent},
		{"POST", "/v1/batch", operator, unconditional(h.batch)},
		{"GET", "/v1/export", operator, h.export},
		{"GET", "/v1/registry", anyone, h.describeRegistry},
		{"POST", "/v1/rollover", operator, unconditional(h.rollover)},
		{"POST", "/v1/keys", operator, unconditional(h.addKey)},
		{"DELETE", "/v1/keys/{kid}", operator, unconditional(h.withdrawKey)},

		{"GET", "/v1/facts/{name}", anyone, named(h.Hosting.Facts)},
		{"PUT", "/v1/facts/{name}", operator, h.putFacts},
		{"DELETE", "/v1/facts/{name}", operator, h.deleteFacts},
		{"POST", "/v1/facts", operator, unconditional(h.factsBatch)},
		{"GET", "/v1/cards/{name}", anyone, named(h.Hosting.Card)},
		{"GET", api.ContextPath, anyone, fixed(hosting.Context)},
		{"GET", "/schemas/agentfacts-v1.json", anyone, fixed(hosting.Schema)},
		{"GET", "/.well-known/did.json", anyone, resource(h.registryDID)},
		{"GET", "/did.json", anyone, resource(h.registryDID)}, // for a public URL that has a path
		{"GET", "/agents/{path...}", anyone, resource(h.agentDID)},
		{"GET", "/v1/status/{list}/{page}", anyone, resource(h.statusList)},
		{"GET", "/v1/watch", anyone, h.watch(maxWatchers)},

		{"GET", "/v1/attestations/{name}", anyone, named(h.Hosting.Attestations)},
		{"POST", "/v1/statements", operator, unconditional(withStatement(h.Hosting.AddStatement))},
		{"DELETE", "/v1/statements/{digest}", operator, unconditional(h.revokeStatement)},
		{"POST", "/v1/revocations", metered, unconditional(withStatement(h.Hosting.ObeyRevocation))},
		{"GET", "/v1/trust/{name}", metered, h.trustScore},

		{"GET", "/v1/agents", metered, h.search},
		{"GET", "/rdap/domain/{name}", metered, h.rdapDomain},
		{"GET", "/rdap/nameserver/{name}", metered, h.rdapNameserver},
		{"GET", "/rdap/help", anyone, h.rdapHelp},

		{"GET", "/dns-query", anyone, h.dnsQuery},
		{"POST", "/dns-query", anyone, h.dnsQuery},
		{"GET", "/healthz", anyone, h.health},
		{"GET", "/readyz", anyone, h.readiness},
		{"GET", "/metrics", anyone, h.metrics()},
	}
}

const agentsPath = "/v1/agents/"

// slashHint is for a name such as @acme.com/shop, which reads as a name and an
// action.
func slashHint(r *http.Request) string {
	if name, ok := strings.CutPrefix(r.URL.EscapedPath(), agentsPath); ok && strings.Contains(name, "/") {
		return "; write a slash in a name as %2F"
	}
	return ""
}

var napName = regexp.MustCompile(`^(/\w+/\w+/)((?i:agent):/.*)$`)

// withEscapedName lets a name such as agent://acme.com/finance/agent_1 stand
// in a path as it is. The mux would split it, and redirect the double slash.
func withEscapedName(r *http.Request) *http.Request {
	if !strings.Contains(r.URL.Path, ":/") { // spares other requests the pattern
		return r
	}
	parts := napName.FindStringSubmatch(r.URL.Path)
	if parts == nil {
		return r
	}
	prefix, name, action := parts[1], parts[2], ""
	if end := strings.LastIndexByte(name, '/'); r.Method == http.MethodPost {
		name, action = name[:end], name[end:]
	}
	r = r.Clone(r.Context())
	r.URL.RawPath = prefix + url.PathEscape(name) + action
	return r
}
