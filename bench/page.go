//go:build linux

package main

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"net/http"
	"time"

	"github.com/nandad/nandad/client"
)

// A page is a successful HTTPS reply, without its date.
type page struct {
	Header http.Header
	Body   []byte
}

// getPage asks over HTTP/1.1, on a connection of its own, and trusts only ca.
func getPage(ctx context.Context, ca []byte, url string) (page, error) {
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(ca)
	transport := &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}}
	defer transport.CloseIdleConnections()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return page{}, err
	}
	reply, err := (&http.Client{Transport: transport, Timeout: time.Minute}).Do(request)
	if err != nil {
		return page{}, fmt.Errorf("%w: %w", client.ErrUnreachable, err)
	}
	defer reply.Body.Close()
	if reply.StatusCode != http.StatusOK {
		return page{}, fmt.Errorf("%s replied %s", url, reply.Status)
	}
	reply.Header.Del("Date")
	body, err := io.ReadAll(reply.Body)
	return page{reply.Header, body}, err
}
