package client

import (
	"context"
	"fmt"
	"net/http"

	"github.com/nandad/nandad/facts/identify"
	wire "github.com/nandad/nandad/wire/identity"
)

// Identity returns what the registry says of itself under its lasting key. Only
// the connection vouches for the ID, which is what an entry in another registry
// knows this one by.
func (c *Client) Identity(ctx context.Context) (wire.Statement, error) {
	signed, err := c.fetch(ctx, request{method: http.MethodGet, path: wire.Path}, wire.MaxSize)
	if err != nil {
		return wire.Statement{}, err
	}
	id, err := wire.ClaimedID(string(signed))
	if err != nil {
		return wire.Statement{}, fmt.Errorf("%w: %w", ErrUnverified, err)
	}
	statement, err := identify.Verify(string(signed), id)
	if err != nil {
		return wire.Statement{}, fmt.Errorf("%w: %w", ErrUnverified, err)
	}
	return statement, nil
}
