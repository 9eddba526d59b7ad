package server

import (
	"crypto/rand"
	"encoding/hex"
	"fmt"
	"strings"

	"github.com/nandad/nandad/server/internal/pki"
	"github.com/nandad/nandad/zone"
)

const (
	tokenFile        = "admin.token"
	authorityKeyFile = "keys/ca.key"
	cookieFile       = "keys/cookie.secret"

	// shortestToken matters when an operator writes the file.
	shortestToken = 16
)

type secrets struct {
	adminToken string
	authority  *pki.Authority
	cookie     [16]byte
}

func loadSecrets(registry *zone.Registry) (s secrets, err error) {
	token, err := registry.Secret(tokenFile, randomHex(32))
	if err != nil {
		return s, err
	}
	if s.adminToken = strings.TrimSpace(string(token)); len(s.adminToken) < shortestToken {
		return s, fmt.Errorf("%s in the data folder must hold at least %d characters", tokenFile, shortestToken)
	}
	if strings.ContainsFunc(s.adminToken, func(r rune) bool { return r <= ' ' || r > '~' }) { // no client could send it
		return s, fmt.Errorf("%s in the data folder must be one word of printable ASCII", tokenFile)
	}
	bundle, err := registry.Secret(authorityKeyFile, pki.Generate)
	if err != nil {
		return s, err
	}
	if s.authority, err = pki.Parse(bundle); err != nil {
		return s, fmt.Errorf("%s in the data folder is damaged: %w", authorityKeyFile, err)
	}
	text, err := registry.Secret(cookieFile, randomHex(len(s.cookie)))
	if err != nil {
		return s, err
	}
	cookie, err := hex.DecodeString(strings.TrimSpace(string(text)))
	if err != nil || len(cookie) != len(s.cookie) {
		return s, fmt.Errorf("%s in the data folder must hold %d hex digits", cookieFile, 2*len(s.cookie))
	}
	copy(s.cookie[:], cookie)
	return s, nil
}

func randomHex(size int) func() ([]byte, error) {
	return func() ([]byte, error) {
		secret := make([]byte, size)
		_, err := rand.Read(secret)
		return fmt.Appendf(nil, "%x\n", secret), err
	}
}
