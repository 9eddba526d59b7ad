package agentaddr

import (
	"crypto/ed25519"
	"errors"
	"strings"
	"testing"
	"time"
)

const body = "v=nanda1 name=urn:agent:acme:shop id=did:web:acme.example facts=https://acme.example/f?a=b " +
	"later=ignored ttl=300 seq=7 exp=2000000000 st=3 kid=k1"

var (
	private = ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	keys    = []Key{{ID: "k1", Public: private[ed25519.SeedSize:]}}
	line    = body + " sig=" + strictBase64.EncodeToString(ed25519.Sign(private, []byte(body)))
	expiry  = time.Unix(2000000000, 0)
)

func TestParse(t *testing.T) {
	r, err := Parse(line)
	if err != nil {
		t.Fatal(err)
	}
	if r.Name != "urn:agent:acme:shop" || r.Facts != "https://acme.example/f?a=b" || r.TTL != 5*time.Minute ||
		r.Seq != 7 || r.StatusIndex != 3 || !r.Expires.Equal(expiry) || r.String() != line {
		t.Errorf("got %#v", r)
	}
}

func TestVerify(t *testing.T) {
	before := expiry.Add(-time.Second)
	for _, tc := range []struct {
		line string
		now  time.Time
		want error
	}{
		{line, before, nil},
		{line, expiry, ErrExpired},
		{strings.Replace(line, "ignored", "changed", 1), before, ErrBadSignature},
		{strings.Replace(line, "kid=k1", "kid=k2", 1), before, ErrUnknownKey},
	} {
		r, err := Parse(tc.line)
		if err != nil {
			t.Fatal(err)
		}
		if err := r.Verify(keys, tc.now); !errors.Is(err, tc.want) {
			t.Errorf("%s: got %v, want %v", tc.line, err, tc.want)
		}
	}
}

func TestMalformedLines(t *testing.T) {
	for cause, bad := range map[string]string{
		"start with v=nanda1":  strings.Replace(line, "nanda1", "nanda2", 1),
		"follow the signature": line + " endpoint=https://evil.example",
		"facts appears twice":  strings.Replace(line, "later=", "facts=", 1),
		"not key=value":        strings.Replace(line, " ttl", "  ttl", 1),
		"printable":            strings.Replace(line, "ignored", "\x1b[2J", 1),
		"sig is missing":       body,
		"base64url":            line + "==",
		"ttl=-1":               strings.Replace(line, "ttl=300", "ttl=-1", 1),
	} {
		if _, err := Parse(bad); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want an error about %q", err, cause)
		}
	}
}

func TestRegistryLine(t *testing.T) {
	if url, err := ParseRegistry("v=nandareg1 url=https://r.example x=y"); err != nil || url != "https://r.example" {
		t.Errorf("got %q, %v", url, err)
	}
}

func FuzzParse(f *testing.F) {
	f.Add(line)
	f.Add(keys[0].String())
	f.Fuzz(func(t *testing.T, text string) {
		if r, err := Parse(text); err == nil && r.Verify(keys, time.Unix(0, 0)) == nil && text != line {
			t.Fatalf("a line that was never signed verifies: %q", text)
		}
		if key, err := ParseKey(text); err == nil {
			if again, err := ParseKey(key.String()); err != nil || again.String() != key.String() {
				t.Fatalf("%q reads back as %q, %v", key, again, err)
			}
		}
	})
}

func TestReceipt(t *testing.T) {
	content, before := []byte("facts"), expiry.Add(-time.Second)
	receipt, err := SignReceipt(3, content, expiry, "k1", private)
	if err != nil {
		t.Fatal(err)
	}
	if kid, expires, err := VerifyReceipt(receipt, 3, content, keys, before); err != nil || kid != "k1" || !expires.Equal(expiry) {
		t.Errorf("got %s, %s, %v", kid, expires, err)
	}
	refused := func(receipt string, index uint64, content []byte, now time.Time) bool {
		_, _, err := VerifyReceipt(receipt, index, content, keys, now)
		return err != nil
	}
	for why, ok := range map[string]bool{
		"another agent":  refused(receipt, 4, content, before),
		"other content":  refused(receipt, 3, []byte("other"), before),
		"expired":        refused(receipt, 3, content, expiry),
		"a later expiry": refused(strings.Replace(receipt, "exp=2", "exp=3", 1), 3, content, before),
		"an AgentAddr":   refused(line, 3, content, before),
	} {
		if !ok {
			t.Errorf("%s: accepted", why)
		}
	}
}
