package api

import (
	"bytes"
	"strings"
	"testing"

	"golang.org/x/mod/sumdb/note"
)

const someRoot = "AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwdHh8="

func newLedgerKey(t testing.TB, origin string, seed byte) (note.Signer, note.Verifier) {
	t.Helper()
	signerKey, verifierKey, err := note.GenerateKey(bytes.NewReader(bytes.Repeat([]byte{seed}, 32)), origin)
	if err != nil {
		t.Fatal(err)
	}
	signer, _ := note.NewSigner(signerKey)
	verifier, _ := note.NewVerifier(verifierKey)
	return signer, verifier
}

func TestOpenCheckpoint(t *testing.T) {
	signer, verifier := newLedgerKey(t, "log", 1)
	witness, _ := newLedgerKey(t, "witness", 2)
	for text, want := range map[string]string{
		"log\n7\n" + someRoot + "\n":               "",
		"log\n7\n" + someRoot + "\nan extension\n": "",
		"log\n7\n":                                     "fewer than three lines",
		"other\n7\n" + someRoot + "\n":                 "another ledger",
		"log\n0\n" + someRoot + "\n":                   "size",
		"log\n07\n" + someRoot + "\n":                  "size",
		"log\n+7\n" + someRoot + "\n":                  "size",
		"log\n\n" + someRoot + "\n":                    "size",
		"log\n9223372036854775807\n" + someRoot + "\n": "size",
		"log\n7\n" + someRoot[4:] + "\n":               "root",
	} {
		signed, err := note.Sign(&note.Note{Text: text}, witness, signer)
		if err != nil {
			t.Fatal(err)
		}
		got, err := OpenCheckpoint(signed, verifier)
		if want == "" && (err != nil || got.Size != 7 || got.Root.String() != someRoot) || want != "" && (err == nil || !strings.Contains(err.Error(), want)) {
			t.Errorf("%q: got %v, %v; want %q", text, got, err, want)
		}
	}
}

func FuzzOpenCheckpoint(f *testing.F) {
	signer, verifier := newLedgerKey(f, "log", 1)
	f.Add("log\n7\n" + someRoot + "\n")
	f.Add("log\n\n\n\n")
	f.Fuzz(func(t *testing.T, text string) {
		signed, err := note.Sign(&note.Note{Text: text}, signer)
		if err != nil {
			return
		}
		first, err := OpenCheckpoint(signed, verifier)
		if err != nil {
			return
		}
		signed, _ = first.Sign(signer)
		if again, err := OpenCheckpoint(signed, verifier); err != nil || again != first || first.Size == 0 {
			t.Errorf("%q was read as %v, and then as %v, %v", text, first, again, err)
		}
	})
}
