package api

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"golang.org/x/mod/sumdb/note"
	"golang.org/x/mod/sumdb/tlog"
)

// MaxLedgerPage is the most entries that one request can ask for.
const MaxLedgerPage = 1000

// A Ledger is the reply of GET /v1/ledger.
type Ledger struct {
	// Origin is the first line of every checkpoint, and the name of Key.
	Origin string `json:"origin"`
	// Key verifies the checkpoints. It has the form that note.NewVerifier reads.
	Key  string `json:"key"`
	Size uint64 `json:"size"`
}

// A LedgerPage is the reply of GET /v1/ledger/entries.
type LedgerPage struct {
	Entries []LedgerEntry `json:"entries"`
}

// A LedgerProof is an inclusion or a consistency proof, in the order of
// RFC 6962 §2.1.
type LedgerProof struct {
	Hashes []tlog.Hash `json:"hashes"`
}

// A Checkpoint commits a registry to the first Size entries of its ledger. Its
// text is a C2SP tlog-checkpoint.
type Checkpoint struct {
	Origin string    `json:"origin"`
	Size   uint64    `json:"size"`
	Root   tlog.Hash `json:"root"`
}

// Sign returns the checkpoint as a signed note.
func (c Checkpoint) Sign(signer note.Signer) ([]byte, error) {
	return note.Sign(&note.Note{Text: fmt.Sprintf("%s\n%d\n%s\n", c.Origin, c.Size, c.Root)}, signer)
}

// OpenCheckpoint reads a signed note that must be a checkpoint of the ledger
// whose key is given. It passes over extension lines and others' signatures.
func OpenCheckpoint(signed []byte, key note.Verifier) (Checkpoint, error) {
	opened, err := note.Open(signed, note.VerifierList(key))
	if err != nil {
		return Checkpoint{}, fmt.Errorf("the checkpoint is not signed by the ledger's key: %w", err)
	}
	lines := strings.SplitN(opened.Text, "\n", 4)
	if len(lines) < 4 {
		return Checkpoint{}, errors.New("the checkpoint has fewer than three lines")
	}
	if lines[0] != key.Name() {
		return Checkpoint{}, fmt.Errorf("the checkpoint is of another ledger, %.100q", lines[0])
	}
	// There is always a genesis, and tlog's arithmetic needs two spare bits.
	size, err := strconv.ParseUint(lines[1], 10, 62)
	if err != nil || lines[1][0] == '0' {
		return Checkpoint{}, fmt.Errorf("the checkpoint's size is %.30q, which no ledger has", lines[1])
	}
	root, err := tlog.ParseHash(lines[2])
	if err != nil {
		return Checkpoint{}, errors.New("the checkpoint's root is not a SHA-256 hash in base64")
	}
	return Checkpoint{lines[0], size, root}, nil
}

const zeroHash = "0000000000000000000000000000000000000000000000000000000000000000"

// Check says how the entry disagrees with itself, or with the Hash of the entry
// before it. For entry 0, previous is ignored.
func (e LedgerEntry) Check(previous string) error {
	var fault string
	switch {
	case strings.Contains(e.AgentURI+string(e.Action)+e.Actor+e.DataHash+e.PrevHash, "|"):
		fault = `has a "|" in a field, so its line can be read in two ways`
	case e.Data != "" && hexDigest([]byte(e.Data)) != e.DataHash:
		fault = "has data that does not match its data_hash"
	case e.Opening != nil && !e.Opening.opens(e):
		fault = "has an opening that does not match it"
	case e.Index == 0:
		if e.Action == LedgerGenesis && e.AgentURI == "" && e.DataHash == zeroHash && e.PrevHash == zeroHash && e.Hash == zeroHash {
			return nil
		}
		fault = "is not a genesis"
	case e.PrevHash != previous:
		fault = fmt.Sprintf("does not carry the hash of entry %d", e.Index-1)
	case e.Hash != hexDigest(e.Line()):
		fault = "does not match its own hash"
	default:
		return nil
	}
	return fmt.Errorf("entry %d %s", e.Index, fault)
}

func (o *LedgerOpening) opens(e LedgerEntry) bool {
	return e.AgentURI == "private:"+hexDigest([]byte(o.Salt+o.AgentURI)) &&
		e.DataHash == hexDigest([]byte(o.Salt+o.Actor+"|"+o.DataHash)) && (o.Data == "" || hexDigest([]byte(o.Data)) == o.DataHash)
}

func hexDigest(b []byte) string {
	digest := sha256.Sum256(b)
	return hex.EncodeToString(digest[:])
}
