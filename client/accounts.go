package client

import (
	"context"
	"fmt"
	"net/http"
	"net/url"

	"github.com/nandad/nandad/wire/api"
)

const (
	authPath  = "/api/v1/auth/"
	abusePath = "/api/v1/admin/abuse-reports"
	// largestList is the most accounts or reports that a registry gives at once.
	largestList = 200
)

// notice is the reply of the account routes that give no log-in.
type notice struct {
	Message string      `json:"message"`
	Account api.Account `json:"user"`
}

// SignUp makes an account from an e-mail address, a password and perhaps a
// display name. One that the operator makes is verified from the start.
func (c *Client) SignUp(ctx context.Context, account api.Credentials) (api.Session, error) {
	return submit[api.Session](ctx, c, http.MethodPost, authPath+"signup", account)
}

// LogIn returns a token for Config.Token. It leaves c as it is.
func (c *Client) LogIn(ctx context.Context, email, password string) (api.Session, error) {
	return submit[api.Session](ctx, c, http.MethodPost, authPath+"login", api.Credentials{Email: email, Password: password})
}

// LogOut ends every log-in of the token's account. It fails if the token has
// ended already, since others may not have.
func (c *Client) LogOut(ctx context.Context) error {
	if _, err := call[api.Account](ctx, c, request{method: http.MethodGet, path: "/api/v1/users/me", authorized: true}); err != nil {
		return err
	}
	_, err := call[notice](ctx, c, request{method: http.MethodPost, path: authPath + "logout", authorized: true})
	return err
}

// ChangePassword ends every log-in of the token's account, and returns a new one.
func (c *Client) ChangePassword(ctx context.Context, current, next string) (api.Session, error) {
	return submit[api.Session](ctx, c, http.MethodPost, authPath+"change-password", api.Credentials{CurrentPassword: current, Password: next})
}

// ResendVerification asks for mail with a token for VerifyEmail. The message says
// what happens next, but not whether the address has an account.
func (c *Client) ResendVerification(ctx context.Context, email string) (message string, err error) {
	reply, err := submit[notice](ctx, c, http.MethodPost, authPath+"resend-verification", api.Credentials{Email: email})
	return reply.Message, err
}

// ForgotPassword is ResendVerification for ResetPassword.
func (c *Client) ForgotPassword(ctx context.Context, email string) (message string, err error) {
	reply, err := submit[notice](ctx, c, http.MethodPost, authPath+"forgot-password", api.Credentials{Email: email})
	return reply.Message, err
}

// VerifyEmail uses a mailed token. The password, unless it is empty, must be the
// account's, which shows that no stranger signed up with the address.
func (c *Client) VerifyEmail(ctx context.Context, token, password string) (api.Account, error) {
	reply, err := submit[notice](ctx, c, http.MethodPost, authPath+"verify-email", api.Credentials{Token: token, Password: password})
	return reply.Account, err
}

// ResetPassword uses a token to set a password, and ends the account's log-ins.
func (c *Client) ResetPassword(ctx context.Context, token, password string) (api.Account, error) {
	reply, err := submit[notice](ctx, c, http.MethodPost, authPath+"reset-password", api.Credentials{Token: token, Password: password})
	return reply.Account, err
}

// Accounts gives the operator up to limit accounts: all by e-mail address, or
// the unverified ones by age.
func (c *Client) Accounts(ctx context.Context, unverifiedOnly bool, limit int) ([]api.Account, error) {
	path := fmt.Sprintf("/v1/accounts?unverified=%t", unverifiedOnly)
	return joinPages(ctx, c, path, limit, func(page api.Accounts) []api.Account { return page.Accounts })
}

// ApproveAccount lets the operator vouch for an account's address.
func (c *Client) ApproveAccount(ctx context.Context, emailOrID string) (api.Account, error) {
	return actOnAccount[api.Account](ctx, c, emailOrID, "approve")
}

// IssuePasswordReset gives the operator a token to hand to an account's owner.
func (c *Client) IssuePasswordReset(ctx context.Context, emailOrID string) (api.PasswordReset, error) {
	return actOnAccount[api.PasswordReset](ctx, c, emailOrID, "reset-token")
}

// DeleteAccount lets the operator erase an account that holds no namespace. It
// returns the account as it was.
func (c *Client) DeleteAccount(ctx context.Context, emailOrID string) (api.Account, error) {
	path, err := route("/v1/accounts/", "account", emailOrID)
	if err != nil {
		return api.Account{}, err
	}
	return call[api.Account](ctx, c, request{method: http.MethodDelete, path: path, authorized: true})
}

func actOnAccount[Reply any](ctx context.Context, c *Client, emailOrID, action string) (reply Reply, err error) {
	path, err := route("/v1/accounts/", "account", emailOrID)
	if err != nil {
		return reply, err
	}
	return call[Reply](ctx, c, request{method: http.MethodPost, path: path + "/" + action, authorized: true})
}

// ReportAbuse tells the operator about an agent. It needs a log-in.
func (c *Client) ReportAbuse(ctx context.Context, name, reason, details string) (api.AbuseReport, error) {
	type receipt struct {
		Report api.AbuseReport `json:"report"`
	}
	path, err := route("/api/v1/agents/", "name", name)
	if err != nil {
		return api.AbuseReport{}, err
	}
	r, err := withJSON(request{method: http.MethodPost, path: path + "/report-abuse", authorized: true, aboutAgents: true}, api.AbuseReport{Reason: reason, Details: details})
	if err != nil {
		return api.AbuseReport{}, err
	}
	reply, err := call[receipt](ctx, c, r)
	return reply.Report, err
}

// AbuseReports gives the operator up to limit reports, newest first. An empty
// status means any.
func (c *Client) AbuseReports(ctx context.Context, status api.AbuseStatus, limit int) ([]api.AbuseReport, error) {
	path := abusePath + "?status=" + url.QueryEscape(string(status))
	return joinPages(ctx, c, path, limit, func(page api.AbuseReports) []api.AbuseReport { return page.Reports })
}

// ReviewAbuse lets the operator move a report on. An empty note keeps the last.
func (c *Client) ReviewAbuse(ctx context.Context, id string, status api.AbuseStatus, note string) (api.AbuseReport, error) {
	path, err := route(abusePath+"/", "report", id)
	if err != nil {
		return api.AbuseReport{}, err
	}
	return submit[api.AbuseReport](ctx, c, http.MethodPatch, path, api.AbuseReport{Status: status, Note: note})
}

// joinPages reads a list that is paged by offset. path has a query already.
func joinPages[Page, Item any](ctx context.Context, c *Client, path string, limit int, items func(Page) []Item) ([]Item, error) {
	all := []Item{}
	for len(all) < limit {
		size := min(limit-len(all), largestList)
		page, err := call[Page](ctx, c, request{method: http.MethodGet, path: fmt.Sprintf("%s&limit=%d&offset=%d", path, size, len(all)), authorized: true})
		if err != nil {
			return nil, err
		}
		if all = append(all, items(page)...); len(items(page)) < size {
			break
		}
	}
	return all, nil
}
