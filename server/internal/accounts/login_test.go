package accounts_test

import (
	"net/http"
	"testing"

	"github.com/nandad/nandad/server/internal/testbed"
)

func TestApprovalCountsForAnEarlierLogIn(t *testing.T) {
	d := testbed.Start(t)
	ann := d.SignUp("ann@acme.example")
	ann.Expect(http.StatusForbidden, "PUT /v1/namespaces/@acme", "").Says("verified")
	d.Operator.Expect(http.StatusOK, "POST /v1/accounts/Ann@acme.example/approve", "")
	ann.Expect(http.StatusOK, "PUT /v1/namespaces/@acme", "")
}
