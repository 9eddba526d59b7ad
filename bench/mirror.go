//go:build linux

package main

import (
	"bytes"
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/nandad/nandad/client"
)

const (
	// mirrorMode, as the first argument, makes this program Go's own HTTPS
	// server, with copies of nandad's replies.
	mirrorMode = "serve-mirror"
	mirrorName = "go-https"
	// identityFile, in the mirror's folder, holds its certificate and key.
	identityFile = "identity.pem"
)

// serveMirror serves the pages in its configuration, by path, for ever.
func serveMirror(address string) error {
	config, err := os.ReadFile(configFile)
	if err != nil {
		return err
	}
	var pages map[string]page
	if err := json.Unmarshal(config, &pages); err != nil {
		return err
	}
	return http.ListenAndServeTLS(address, identityFile, identityFile, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		p, ok := pages[r.URL.Path]
		if !ok {
			http.NotFound(w, r)
			return
		}
		maps.Copy(w.Header(), p.Header)
		_, _ = w.Write(p.Body) // wrk counts a broken connection
	}))
}

// startMirror starts the mirror on the servers' core, and returns once it has
// given every page back as it was.
func (b *bench) startMirror(ctx context.Context, pages map[string]page) (*server, error) {
	s, err := b.newServer(mirrorName)
	if err != nil {
		return nil, err
	}
	s.https = "https://" + s.addr.String()
	self, selfErr := os.Executable()
	config, configErr := json.Marshal(pages)
	identity, identityErr := newIdentity(s.addr.Addr().AsSlice())
	if err := errors.Join(selfErr, configErr, identityErr,
		s.configure(string(config), self, mirrorMode, s.addr.String()),
		os.WriteFile(filepath.Join(s.dir, identityFile), identity, 0o600),
	); err != nil {
		return nil, err
	}
	if err := s.launch(ctx, b.serverCore); err != nil {
		return nil, err
	}
	return s, s.await(ctx, "serve HTTPS", func() (bool, error) {
		for path, want := range pages {
			switch got, err := getPage(ctx, identity, s.https+path); {
			case errors.Is(err, client.ErrUnreachable):
				return false, nil
			case err != nil:
				return false, err
			case !bytes.Equal(got.Body, want.Body) || !maps.EqualFunc(got.Header, want.Header, slices.Equal):
				return false, fmt.Errorf("%s is not as nandad served it", path)
			}
		}
		return true, nil
	})
}

// newIdentity returns a self-signed certificate and its key in PEM form. The
// key is ECDSA P-256, as nandad's is.
func newIdentity(ip net.IP) ([]byte, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	template := &x509.Certificate{IPAddresses: []net.IP{ip}, NotAfter: time.Now().Add(24 * time.Hour)}
	certificate, certificateErr := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	private, privateErr := x509.MarshalPKCS8PrivateKey(key)
	return slices.Concat(
		pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}),
		pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private}),
	), errors.Join(certificateErr, privateErr)
}
