package web

import (
	"cmp"
	"fmt"
	"net/http"
	"net/url"
)

// Loopback reports whether this machine is within reach.
func (s *Strangers) Loopback() bool { return s.reach.Loopback }

// Check judges a URL as far as can be done before dialling it.
func (s *Strangers) Check(address string) error {
	u, err := url.Parse(address)
	if err != nil {
		return err
	}
	return s.reach.check(u)
}

// CheckAddress judges an IP address and port, for a connection that is not HTTP.
func (s *Strangers) CheckAddress(address string) error { return s.reach.control("", address, nil) }

// Transport returns the one that s dials with, to be cloned for a host that has a
// CA of its own. One of another kind could add a credential, and cannot take a CA.
func (s *Strangers) Transport() (*http.Transport, error) {
	transport, ok := cmp.Or(s.client.Transport, http.DefaultTransport).(*http.Transport)
	if !ok {
		return nil, fmt.Errorf("%w: the policy's HTTP client does not have an *http.Transport", ErrOutOfReach)
	}
	return transport, nil
}
