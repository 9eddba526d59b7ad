package api

import "time"

// An Account is a person as they and the operator see it. The Nexus Agent
// Protocol calls it a user.
type Account struct {
	ID          string `json:"id"`
	Email       string `json:"email"`
	Username    string `json:"username"`
	DisplayName string `json:"display_name"`
	// Verified is set once mail has reached Email, or the operator has approved.
	Verified   bool      `json:"email_verified"`
	Created    time.Time `json:"created_at"`
	Updated    time.Time `json:"updated_at"`
	Bio        string    `json:"bio"`
	AvatarURL  string    `json:"avatar_url"`
	WebsiteURL string    `json:"website_url"`
	// PublicProfile is always true.
	PublicProfile bool `json:"public_profile"`
}

// Accounts is the reply to GET /v1/accounts.
type Accounts struct {
	Accounts []Account `json:"accounts"`
}

// Credentials is the body of the routes under /api/v1/auth. Each reads the
// fields that it needs.
type Credentials struct {
	Email       string `json:"email,omitempty"`
	DisplayName string `json:"display_name,omitempty"`
	Password    string `json:"password,omitempty"`
	// CurrentPassword is the one that Password replaces.
	CurrentPassword string `json:"current_password,omitempty"`
	// Token came by mail, or from the operator.
	Token string `json:"token,omitempty"`
}

// A Session is a log-in.
type Session struct {
	Account Account `json:"user"`
	// Token is a bearer token that lasts a day.
	Token string `json:"token"`
	// Note tells a new account how to get verified.
	Note string `json:"note,omitempty"`
}

// A PasswordReset is the reply to POST /v1/accounts/{account}/reset-token.
type PasswordReset struct {
	Token string `json:"token"`
	// URL is a page on which to use Token.
	URL     string    `json:"url"`
	Expires time.Time `json:"expires"`
}

// An AbuseStatus is how far the operator has got with a report.
type AbuseStatus string

// A report starts open, may be investigated, and ends resolved or dismissed.
const (
	AbuseOpen          AbuseStatus = "open"
	AbuseInvestigating AbuseStatus = "investigating"
	AbuseResolved      AbuseStatus = "resolved"
	AbuseDismissed     AbuseStatus = "dismissed"
)

// An AbuseReport is a complaint about an agent. Its reporter gives Reason and
// Details, and the operator Status and Note.
type AbuseReport struct {
	ID string `json:"id"`
	// AgentID is the id by which the Nexus Agent Protocol knows the agent.
	AgentID   string `json:"agent_id"`
	AgentName string `json:"agent_name"`
	// AgentGone is set if the agent no longer exists. Any that has its name now
	// is another.
	AgentGone  bool        `json:"agent_gone,omitempty"`
	Reporter   string      `json:"reporter_user_id"`
	Reason     string      `json:"reason"`
	Details    string      `json:"details"`
	Status     AbuseStatus `json:"status"`
	Note       string      `json:"resolution_note"`
	Created    time.Time   `json:"created_at"`
	Resolved   time.Time   `json:"resolved_at,omitzero"`
	ResolvedBy string      `json:"resolved_by,omitempty"`
}

// AbuseReports is the reply to GET /api/v1/admin/abuse-reports.
type AbuseReports struct {
	Reports []AbuseReport `json:"reports"`
	Count   int           `json:"count"`
}
