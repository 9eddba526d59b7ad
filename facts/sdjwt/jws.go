package sdjwt

import (
	"crypto"
	"crypto/rand"
	"errors"

	"github.com/go-jose/go-jose/v4"
)

// algorithms has ES256 for other programs' holders, most of which have no other.
var algorithms = []jose.SignatureAlgorithm{jose.EdDSA, jose.ES256}

func parseJWT(text string) (*jose.JSONWebSignature, error) {
	signed, err := jose.ParseSignedCompact(text, algorithms)
	if err != nil {
		return nil, errors.New("not a JWT signed with EdDSA or ES256")
	}
	if extra := signed.Signatures[0].Protected.ExtraHeaders; extra["crit"] != nil || extra["b64"] != nil {
		return nil, errors.New("a JWT's header has crit or b64, and no extension is supported")
	}
	return signed, nil
}

func typeOf(signed *jose.JSONWebSignature) string {
	typ, _ := signed.Signatures[0].Protected.ExtraHeaders[jose.HeaderType].(string)
	return typ
}

func signJWT(typ, keyID string, key crypto.Signer, payload []byte) (string, error) {
	options := new(jose.SignerOptions).WithType(jose.ContentType(typ))
	if keyID != "" {
		options.WithHeader("kid", keyID)
	}
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.EdDSA, Key: edSigner{key}}, options)
	if err != nil {
		return "", err
	}
	signed, err := signer.Sign(payload)
	if err != nil {
		return "", err
	}
	return signed.CompactSerialize()
}

// An edSigner lets go-jose sign with an Ed25519 key of any implementation.
type edSigner struct{ key crypto.Signer }

func (edSigner) Public() *jose.JSONWebKey        { return nil }
func (edSigner) Algs() []jose.SignatureAlgorithm { return []jose.SignatureAlgorithm{jose.EdDSA} }

func (s edSigner) SignPayload(payload []byte, _ jose.SignatureAlgorithm) ([]byte, error) {
	return s.key.Sign(rand.Reader, payload, crypto.Hash(0))
}
