package agentaddr

import (
	"crypto"
	"crypto/sha256"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/cloudflare/circl/sign/ed25519"
)

// ReceiptHeader carries the registry's word that an agent's owner published a
// credential which someone else signed, and which cannot itself be changed to
// say so:
//
//	v=nandafacts1 st=<status index> sha256=<base64url> exp=<unix> kid=<key id> sig=<base64url>
const ReceiptHeader = "Nandad-Receipt"

func receiptBody(statusIndex uint64, content []byte, expires int64, keyID string) string {
	digest := sha256.Sum256(content)
	return fmt.Sprintf("v=nandafacts1 st=%d sha256=%s exp=%d kid=%s", statusIndex, strictBase64.EncodeToString(digest[:]), expires, keyID)
}

// SignReceipt returns the receipt for an agent's content.
func SignReceipt(statusIndex uint64, content []byte, expires time.Time, keyID string, key crypto.Signer) (string, error) {
	body := receiptBody(statusIndex, content, expires.Unix(), keyID)
	signature, err := key.Sign(nil, []byte(body), crypto.Hash(0))
	return body + " sig=" + strictBase64.EncodeToString(signature), err
}

// VerifyReceipt checks that one of keys vouches for content as the agent's. It
// returns that key's id, and when the receipt lapses.
func VerifyReceipt(receipt string, statusIndex uint64, content []byte, keys []Key, now time.Time) (keyID string, expires time.Time, err error) {
	fields, err := splitFields(receipt, "nandafacts1", "exp", "kid", "sig")
	if err != nil {
		return "", expires, fmt.Errorf("malformed receipt: %w", err)
	}
	unix, expErr := strconv.ParseInt(fields["exp"], 10, 38)
	signature, sigErr := strictBase64.DecodeString(fields["sig"])
	body := receiptBody(statusIndex, content, unix, fields["kid"])
	if errors.Join(expErr, sigErr) != nil || len(signature) != ed25519.SignatureSize || !strings.HasPrefix(receipt, body+" sig=") {
		return "", expires, errors.New("the receipt is not for this agent's facts")
	}
	signed := Record{KeyID: fields["kid"], Expires: time.Unix(unix, 0).UTC(), signed: body, signature: signature}
	return signed.KeyID, signed.Expires, signed.Verify(keys, now)
}
