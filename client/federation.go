package client

import (
	"context"
	"net/http"

	"github.com/nandad/nandad/wire/api"
)

// Federation returns the operator's view of the registry's peers.
func (c *Client) Federation(ctx context.Context) (api.Federation, error) {
	return call[api.Federation](ctx, c, request{method: http.MethodGet, path: "/v1/federation", authorized: true})
}

// AcceptFork ends the alarm about a peer, and takes its latest ledger for the true one.
func (c *Client) AcceptFork(ctx context.Context, peer string) (api.Federation, error) {
	path, err := route("/v1/federation/peers/", "peer", peer)
	if err != nil {
		return api.Federation{}, err
	}
	return call[api.Federation](ctx, c, request{method: http.MethodDelete, path: path + "/fork", authorized: true})
}
