package agentaddr

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"strings"

	"github.com/cloudflare/circl/sign/ed25519"
)

// A Key is one of the registry's signing keys, as listed at _keys.
type Key struct {
	ID     string
	Public []byte // Ed25519
}

// NewKey gives an Ed25519 public key its id.
func NewKey(public []byte) Key {
	digest := sha256.Sum256(public)
	return Key{ID: strictBase64.EncodeToString(digest[:6]), Public: public}
}

// ParseKey reads a v=nandakey1 line.
func ParseKey(line string) (Key, error) {
	fields, err := splitFields(line, "nandakey1", "kid", "k")
	if err != nil {
		return Key{}, fmt.Errorf("malformed key record: %w", err)
	}
	public, err := strictBase64.DecodeString(fields["k"])
	if err != nil || len(public) != ed25519.PublicKeySize {
		return Key{}, errors.New("malformed key record: k is not an Ed25519 key in unpadded base64url")
	}
	return Key{ID: fields["kid"], Public: public}, nil
}

// String returns the key's v=nandakey1 line.
func (k Key) String() string {
	return "v=nandakey1 kid=" + k.ID + " k=" + strictBase64.EncodeToString(k.Public)
}

// ParseRegistry returns the HTTPS base URL in a v=nandareg1 line.
func ParseRegistry(line string) (url string, err error) {
	fields, err := splitFields(line, "nandareg1", "url")
	if err != nil {
		return "", fmt.Errorf("malformed registry record: %w", err)
	}
	return fields["url"], nil
}

var didEscaper = strings.NewReplacer(":", "%3A", "[", "%5B", "]", "%5D", "/", ":")

// RegistryDID returns the did:web of the registry at an HTTPS base URL.
func RegistryDID(url string) string {
	return "did:web:" + didEscaper.Replace(strings.TrimPrefix(url, "https://"))
}
