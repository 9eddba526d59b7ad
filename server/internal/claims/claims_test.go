package claims_test

import (
	"net/http"
	"testing"

	"github.com/nandad/nandad/server/internal/testbed"
)

func TestProve(t *testing.T) {
	d := testbed.Start(t)
	d.Nobody().Prove("acme.com").Expect(http.StatusCreated, "PUT /v1/agents/@acme.com:shop", `{"facts_url": "https://facts.example/a"}`)
}
