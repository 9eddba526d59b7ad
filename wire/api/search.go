package api

// A Query is the parameters of GET /v1/agents. An agent must meet every
// condition, so the zero Query lists all that are in DNS.
type Query struct {
	// Words must all occur in the agent's name or hosted facts.
	Words []string
	// Skills, Tools and Capabilities match exactly, but for case.
	Skills, Tools, Capabilities []string
	// Namespaces are names in any spelling, or internet domains. Each covers
	// itself and all below it.
	Namespaces []string
	// Limit is the most agents on a page, up to 100. Zero means 20.
	Limit int
	// Cursor is the NextCursor of the page before.
	Cursor string
}

// A Page is the reply to GET /v1/agents. It lists agents in the order in which
// they were registered.
type Page struct {
	Agents []Match `json:"agents"`
	// NextCursor is empty on the last page.
	NextCursor string `json:"next_cursor,omitempty"`
}

// A Match is an agent that a search found. Nothing in it is signed.
type Match struct {
	Name    string `json:"agent_name"`
	DNSName string `json:"dns_name"`
	AgentID string `json:"agent_id"`
	Kind    string `json:"kind,omitempty"`
	Status  Status `json:"status"`

	FactsURL          string `json:"facts_url,omitempty"`
	PrivateFactsURL   string `json:"private_facts_url,omitempty"`
	AdaptiveRouterURL string `json:"adaptive_router_url,omitempty"`
	Endpoint          string `json:"endpoint,omitempty"`

	// Label and Description come from hosted facts, and may be cut short.
	Label       string `json:"label,omitempty"`
	Description string `json:"description,omitempty"`
}
