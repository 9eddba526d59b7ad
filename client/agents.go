package client

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"github.com/nandad/nandad/wire/api"
)

// Agent returns what the registry reports of an agent, named in any spelling.
// It checks no signature: LookupAddr does. Without a token, an agent that is
// not in DNS comes without its pointers.
func (c *Client) Agent(ctx context.Context, name string) (api.Agent, error) {
	path, err := agentPath(name)
	if err != nil {
		return api.Agent{}, err
	}
	return call[api.Agent](ctx, c, request{method: http.MethodGet, path: path, authorized: true, aboutAgents: true})
}

// Write makes one change and returns the agent as it then stands. The change
// is on disk and in DNS by then.
func (c *Client) Write(ctx context.Context, write api.Write) (api.Agent, error) {
	path, err := agentPath(write.Name)
	if err != nil {
		return api.Agent{}, err
	}
	r := request{method: http.MethodPut, path: path, header: conditions(write), authorized: true, aboutAgents: true}
	if write.Action != "" && write.Action != api.Put {
		r.method, r.path = http.MethodPost, path+"/"+url.PathEscape(string(write.Action))
	}
	if r, err = withJSON(r, write.Spec); err != nil {
		return api.Agent{}, err
	}
	return call[api.Agent](ctx, c, r)
}

// Batch makes all of the writes or none. When one is refused, the error is an
// *api.Error whose Index says which.
func (c *Client) Batch(ctx context.Context, batch api.Batch) (api.BatchReply, error) {
	r, err := withJSON(request{method: http.MethodPost, path: "/v1/batch", authorized: true, aboutAgents: true}, batch)
	if err != nil {
		return api.BatchReply{}, err
	}
	reply, err := call[api.BatchReply](ctx, c, r)
	if err == nil && len(reply.Results) != len(batch.Writes) {
		return api.BatchReply{}, fmt.Errorf("%s gave %d results for %d writes", c.server, len(reply.Results), len(batch.Writes))
	}
	return reply, err
}

func agentPath(name string) (string, error) {
	// These would change the route, so the registry could not refuse them.
	if strings.Trim(name, "./") == "" {
		return "", fmt.Errorf("name %q: it has no segment", name)
	}
	return "/v1/agents/" + url.PathEscape(name), nil
}

// conditions turns a write's conditions into headers (RFC 9110 §13.1).
func conditions(write api.Write) http.Header {
	header := make(http.Header)
	if write.IfExists {
		header.Set("If-Match", "*")
	}
	switch {
	case write.IfSeq == nil:
	case *write.IfSeq == 0:
		header.Set("If-None-Match", "*")
	default:
		header.Set("If-Match", fmt.Sprintf(`"%d"`, *write.IfSeq))
	}
	return header
}
