package vc_test

import (
	"bytes"
	"compress/gzip"
	"compress/zlib"
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/base64"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/gowebpki/jcs"
	"github.com/mr-tron/base58"

	"github.com/nandad/nandad/facts/did"
	"github.com/nandad/nandad/facts/internal/fixture"
	"github.com/nandad/nandad/facts/vc"
)

const (
	issuer   = "did:web:registry.example"
	other    = "did:web:other.example"
	listURL  = "https://registry.example/status/1"
	v2       = `"https://www.w3.org/ns/credentials/v2"`
	terms    = `"https://registry.example/terms"`
	contexts = `[` + v2 + `,` + terms + `]`
	subject  = `{"id":"did:example:shop","version":"1","label":"Café <&>","skills":[{"id":"sell"}]}`
	entry    = `{"type":"BitstringStatusListEntry","statusPurpose":"revocation","statusListIndex":"9","statusListCredential":"` + listURL + `"}`
)

var (
	now             = time.Date(2030, 1, 1, 12, 0, 0, 0, time.UTC)
	public, private = fixture.Key("registry")
	signer          = vc.Signer{Method: issuer + "#k", Key: private}
	document        = did.New(issuer, []did.Key{{Fragment: "k", Public: public}})
	clearList       = packed(gzip.NewWriter, make([]byte, vc.ListSize/8))
)

// A part is one of the texts that a verifier is given.
type part int

const (
	unsigned part = iota
	options
	secured
	issuerDocument
	unsignedList
	listOptions
	securedList
)

type edit struct {
	part     part
	old, new string
}

func packed[Writer io.WriteCloser](compress func(io.Writer) Writer, bits []byte) string {
	var buffer bytes.Buffer
	w := compress(&buffer)
	_, _ = w.Write(bits)
	_ = w.Close()
	return "u" + base64.RawURLEncoding.EncodeToString(buffer.Bytes())
}

func listWith(secondByte byte) string {
	bits := make([]byte, vc.ListSize/8)
	bits[1] = secondByte
	return packed(gzip.NewWriter, bits)
}

// handSign shares no code with Sign, and signs what Sign would refuse.
func handSign(t testing.TB, document, options string) string {
	var input []byte
	for _, text := range []string{options, document} {
		canonical, err := jcs.Transform([]byte(text))
		fixture.WantError(t, err, "")
		hash := sha256.Sum256(canonical)
		input = append(input, hash[:]...)
	}
	value := base58.Encode(ed25519.Sign(private, input))
	return document[:len(document)-1] + `,"proof":{"proofValue":"z` + value + `",` + options[1:] + `}`
}

// build returns a good credential, its issuer's document and its list, as edited.
func build(t testing.TB, edits ...edit) (credential, issuerJSON, list string) {
	edited := func(p part, text string) string {
		for _, e := range edits {
			if e.part == p {
				text = fixture.Edit(t, text, e.old, e.new)
			}
		}
		return text
	}
	const proof = `"type":"DataIntegrityProof","cryptosuite":"eddsa-jcs-2022","proofPurpose":"assertionMethod","verificationMethod":"` + issuer + `#k"}`
	credential = handSign(t, edited(unsigned, `{"@context":`+contexts+`,"type":["VerifiableCredential"],"issuer":"`+issuer+
		`","validFrom":"2030-01-01T11:59:00Z","validUntil":"2030-01-01T12:04:00Z","credentialSubject":`+subject+`,"credentialStatus":`+entry+`}`),
		edited(options, `{"@context":`+contexts+`,`+proof))
	list = handSign(t, edited(unsignedList, `{"@context":[`+v2+`],"id":"`+listURL+`","type":["VerifiableCredential","BitstringStatusListCredential"],"issuer":"`+issuer+
		`","credentialSubject":{"type":"BitstringStatusList","statusPurpose":"revocation","encodedList":"`+clearList+`"}}`),
		edited(listOptions, `{`+proof))
	return edited(secured, credential), edited(issuerDocument, string(document.JSON())), edited(securedList, list)
}

func judge(t *testing.T, edits []edit) error {
	credential, issuerJSON, list := build(t, edits...)
	c, err := vc.Parse([]byte(credential))
	if err != nil {
		return err
	}
	d, err := did.Parse(issuer, []byte(issuerJSON))
	if err != nil {
		return err
	}
	if err := c.Verify(d, now); err != nil {
		return err
	}
	return vc.CheckStatus(t.Context(), fixture.Web{listURL: list}.Client(), c, d, now)
}

func withContexts(list string, more ...edit) []edit {
	return append(more, edit{unsigned, contexts, list}, edit{options, contexts, list})
}

func one(p part, old, replacement string) []edit { return []edit{{p, old, replacement}} }

func adding(p part, member string) []edit { return one(p, `{`, `{`+member+`,`) }

type verdict struct {
	name  string
	edits []edit
	cause string // empty if accepted
}

func checkVerdicts(t *testing.T, verdicts []verdict) {
	for _, v := range verdicts {
		t.Run(v.name, func(t *testing.T) { fixture.WantError(t, judge(t, v.edits), v.cause) })
	}
}

// TestOracleCases has one row for each case of the oracle's probe.mjs, in its
// order. Rows marked "stricter" are ones that the oracle accepts, and "looser"
// ones that it refuses although DID Core allows them. Rows marked "JSON-LD"
// differ only in what a context defines, which no proof depends on.
func TestOracleCases(t *testing.T) {
	const catchAll = `[` + v2 + `,"https://www.w3.org/ns/credentials/undefined-terms/v2"]`
	webKey := `"publicKeyJwk":{"kty":"OKP","crv":"Ed25519","x":"` + base64.RawURLEncoding.EncodeToString(public) + `"}`
	checkVerdicts(t, []verdict{
		{"untouched", nil, ""},
		{"changed claim", one(secured, `"version":"1"`, `"version":"2"`), "bad signature"},
		{"JSON-LD: no context for the terms", withContexts(`[` + v2 + `]`), ""},
		{"JSON-LD: context not served", withContexts(`[` + v2 + `,"https://registry.example/absent"]`), ""},
		{"contexts swapped", withContexts(`[` + terms + `,` + v2 + `]`), "must start with"},
		{"context outside an array", withContexts(v2), "/@context"},
		{"context given in place", withContexts(`[` + v2 + `,{"@vocab":"urn:x:"}]`), "/@context/1"},
		{"JSON-LD: catch-all context, plain skill", withContexts(catchAll), ""},
		{"JSON-LD: catch-all context, skill URN", withContexts(catchAll, edit{unsigned, "sell", "urn:skill:sell"}), ""},
		{"JSON-LD: only base terms", withContexts(`[`+v2+`]`, edit{unsigned, subject, `{"id":"urn:x:1","name":"a","description":"b"}`}), ""},
		{"JSON-LD: one undefined term", withContexts(`[`+v2+`]`, edit{unsigned, subject, `{"id":"urn:x:1","version":"1"}`}), ""},
		{"JSON-LD: vocabulary only", withContexts(`[` + v2 + `,"https://registry.example/vocabulary"]`), ""},
		{"JSON-LD: protected term redefined", withContexts(`[` + v2 + `,"https://registry.example/description"]`), ""},
		{"JSON-LD: new term defined", withContexts(`[` + v2 + `,"https://registry.example/version"]`), ""},
		{"JSON-LD: space in a key", one(unsigned, `"label"`, `"agent name"`), ""},
		{"handle as subject", one(unsigned, "did:example:shop", "@acme:shop"), "not a URI"},
		{"no context in the proof", one(options, `"@context":`+contexts+`,`, ""), ""},
		{"extra context", one(secured, terms, terms+","+terms), ""},
		{"past validUntil", one(unsigned, "12:04:00", "11:59:55"), "expired"},
		{"stricter: past proof expiry", adding(options, `"expires":"2030-01-01T11:00:00Z"`), "expired"},
		{"another issuer's name", one(unsigned, issuer, other), "bad signature"},
		{"key may not assert", one(issuerDocument, `["`+issuer+`#k"]`, `[]`), "unknown key"},
		{"looser: key named by fragment", one(issuerDocument, `["`+issuer+`#k"]`, `["#k"]`), ""},
		{"looser: plain JSON DID document", one(issuerDocument, `"@context"`, `"unused"`), ""},
		{"looser: DID 1.1", one(issuerDocument, "did/v1", "did/v1.1"), ""},
		{"JWK", []edit{{issuerDocument, `"Multikey"`, `"JsonWebKey"`}, {issuerDocument, `"publicKeyMultibase"`, webKey + `,"unused"`}}, ""},
		{"stricter: revoked key", one(issuerDocument, `"controller"`, `"revoked":"2030-01-01T11:00:00Z","controller"`), "revoked at"},
		{"own bit", one(unsignedList, clearList, listWith(0x40)), "revoked"},
		{"mirrored bit", one(unsignedList, clearList, listWith(0x02)), ""},
		{"no multibase prefix", one(unsignedList, clearList, clearList[1:]), "base64url"},
		{"stricter: zlib", one(unsignedList, clearList, packed(zlib.NewWriter, make([]byte, vc.ListSize/8))), "not gzip"},
		{"stricter: tiny list", one(unsignedList, clearList, packed(gzip.NewWriter, make([]byte, 16))), "has 128 bits"},
		{"stricter: numeric index", one(unsigned, `"9"`, `9`), "statusListIndex"},
		{"index past the end", one(unsigned, `"9"`, `"131072"`), "no index 131072"},
		{"list with no proof", one(securedList, `"proof"`, `"unused"`), "no proof"},
		{"suspension list", one(unsignedList, "revocation", "suspension"), "is for suspension"},
		{"several purposes", one(unsignedList, `"revocation"`, `["revocation"]`), "/statusPurpose"},
		{"stricter: another list", one(unsignedList, listURL, listURL+"0"), "its id is"},
		{"stricter: list just expired", adding(unsignedList, `"validUntil":"2030-01-01T11:59:00Z"`), "expired"},
		{"list long expired", adding(unsignedList, `"validUntil":"2030-01-01T11:53:20Z"`), "expired"},
		{"another issuer's list", []edit{{unsignedList, issuer, other}, {listOptions, issuer, other}}, "the issuer is"},
	})
}

func TestVerdicts(t *testing.T) {
	const until = `"validUntil":"2030-01-01T12:04:00Z"`
	entries := func(n int) string { return "[" + strings.Repeat(entry+",", n-1) + entry + "]" }
	checkVerdicts(t, []verdict{
		{"issuer as an object", one(unsigned, `"`+issuer+`"`, `{"name":"R","id":"`+issuer+`"}`), ""},
		{"issuer without id", one(unsigned, `"`+issuer+`"`, `{"ID":"`+issuer+`"}`), "issuer"},
		{"type as a string", one(unsigned, `["VerifiableCredential"]`, `"VerifiableCredential"`), ""},
		{"not a credential", one(unsigned, `VerifiableCredential`, `Note`), "type must include"},
		{"two subjects", one(unsigned, subject, "["+subject+","+subject+"]"), "one object"},

		{"expiry outdone in another case", one(unsigned, until, `"validUntil":"2030-01-01T12:00:00Z","validuntil":"2031-01-01T00:00:00Z"`), "expired"},
		{"status outdone in another case", []edit{{unsigned, entry, entry + `,"credentialstatus":[]`}, {unsignedList, clearList, listWith(0x40)}}, "revoked"},
		{"proof in another case", one(secured, `"proof"`, `"Proof"`), "no proof"},
		{"member added", adding(secured, `"Proof":1`), "bad signature"},
		{"member added to the proof", one(secured, `"proofValue"`, `"proofvalue":"z","proofValue"`), "bad signature"},
		{"duplicate key", adding(secured, `"issuer":"`+other+`"`), "duplicate"},
		{"number changed within rounding", []edit{{unsigned, `"1"`, "9007199254740992"}, {secured, "9007199254740992", "9007199254740993"}}, "too large"},
		{"too large", one(secured, "{", "{"+strings.Repeat(" ", vc.MaxSize)), "larger than"},
		{"too deep", one(unsigned, `"1"`, strings.Repeat("[", 127)+strings.Repeat("]", 127)), "deep"},

		{"starts in 30 s", one(unsigned, "11:59:00", "12:00:30"), ""},
		{"starts in 31 s", one(unsigned, "11:59:00", "12:00:31"), "not yet valid"},
		{"ends in a millisecond", one(unsigned, "12:04:00", "12:00:00.001"), ""},
		{"ends before it starts", one(unsigned, "12:04:00", "11:00:00"), "before validFrom"},
		{"ends in the year 1", one(unsigned, until, `"validUntil":"0001-01-01T00:00:00Z"`), "not a time"},
		{"ends at null", one(unsigned, until, `"validUntil":null`), "not a time"},
		{"ends in no time zone", one(unsigned, "12:04:00Z", "12:04:00"), "not a time"},
		{"only the proof ends", append(adding(options, `"expires":"2030-01-01T12:00:00Z"`), edit{unsigned, until + ",", ""}), "expired"},
		{"the proof ends later", append(adding(options, `"expires":"2031-01-01T00:00:00Z"`), edit{unsigned, "12:04", "12:00"}), "expired"},

		{"another suite", one(options, "-jcs-", "-rdfc-"), "cryptosuite"},
		{"another purpose", one(options, "assertionMethod", "authentication"), "proofPurpose"},
		{"proof chain", adding(options, `"previousProof":"urn:x:1"`), "chains"},
		{"two proofs", []edit{{secured, `"proof":`, `"proof":[{},`}, {secured, `#k"}`, `#k"}]`}}, "exactly one"},
		{"padded signature", one(secured, `"proofValue":"z`, `"proofValue":"z1`), "proofValue"},
		{"context replaced", one(secured, terms, `"https://other.example/terms"`), "does not start"},
		{"context dropped", one(secured, ","+terms, ""), "does not start"},
		{"context appended to an unbound proof", []edit{{options, `"@context":` + contexts + `,`, ""}, {secured, terms, terms + "," + terms}}, "bad signature"},

		{"unknown status type", one(unsigned, "BitstringStatusListEntry", "StatusList2021Entry"), "unknown type"},
		{"unknown purpose", one(unsigned, "revocation", "message"), "statusPurpose"},
		{"wide status", one(unsigned, `"9"`, `"9","statusSize":2`), "statusSize"},
		{"negative index", one(unsigned, `"9"`, `"-1"`), "statusListIndex"},
		{"last index", one(unsigned, `"9"`, `"131071"`), ""},
		{"eight lists", one(unsigned, entry, entries(8)), ""},
		{"nine lists", one(unsigned, entry, entries(9)), "the limit is 8"},
		{"list over plain HTTP", one(unsigned, listURL, "http://registry.example/1"), "https"},
		{"list absent", one(unsigned, listURL, listURL+"0"), "404"},
		{"bit cleared after signing", []edit{{unsignedList, clearList, listWith(0x40)}, {securedList, listWith(0x40), clearList}}, "bad signature"},
		{"list of another type", one(unsignedList, "BitstringStatusListCredential", "Note"), "type must include"},
		{"list with a status", adding(unsignedList, `"credentialStatus":`+entry), "of its own"},
		{"list with a negative ttl", one(unsignedList, `"encodedList"`, `"ttl":-1,"encodedList"`), "ttl"},
		{"list too large", one(unsignedList, clearList, packed(gzip.NewWriter, make([]byte, 2<<20+1))), "expands"},
		{"list cut short", one(unsignedList, clearList, clearList[:41]), "EOF"},
		{"list with a tail", one(unsignedList, clearList, clearList+"AAAA"), "after the gzip"},
	})
}
