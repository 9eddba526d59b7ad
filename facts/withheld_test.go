package facts_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/nandad/nandad/facts"
	"github.com/nandad/nandad/facts/internal/fixture"
)

func TestMarkedClaimsAreAsIfNeverWritten(t *testing.T) {
	for _, c := range []struct{ marked, public, claims, pointers string }{
		{
			`{"label":"Shop","skills":["hush",{"id":"sell","price":5},{"id":"secret","tags":["sell"]}],"selectively_disclosable":["/skills/secret","/skills/0","/skills/1/price"]}`,
			`{"label":"Shop","skills":[{"id":"sell"}]}`,
			`{"skills":["hush",{"id":"sell","price":5},{"id":"secret","tags":["sell"]}]}`, "/skills/0 /skills/1/price /skills/2",
		},
		{ // Normalising would copy these modes to the skill and the capabilities.
			`{"name":"Shop","url":"https://a.example","Selectively Disclosable":["/default_input_modes/1","/additionalInterfaces"],"default_input_modes":["text","x/hush"],"skills":[{"id":"s"}],"additionalInterfaces":[{"url":"https://hush.example"}]}`,
			`{"name":"Shop","url":"https://a.example","default_input_modes":["text"],"skills":[{"id":"s"}]}`,
			`{"default_input_modes":["x/hush"],"additionalInterfaces":[{"url":"https://hush.example"}]}`, "/default_input_modes/0 /additionalInterfaces",
		},
		{`{"label":"Shop","a/b":{"c":null,"d":1},"selectivelyDisclosable":"/a~1b/c"}`, `{"label":"Shop","a/b":{"d":1}}`, `{"a/b":{"c":null}}`, "/a~1b/c"},
		{`{"label":"Shop","selectively_disclosable":[]}`, `{"label":"Shop"}`, `{}`, ""},
	} {
		got, _, err := facts.Parse([]byte(c.marked))
		fixture.WantError(t, err, "")
		want, _, err := facts.Parse([]byte(c.public))
		fixture.WantError(t, err, "")
		if string(got.JSON()) != string(want.JSON()) || want.Withheld() != nil || got.About("did:web:a.example", "urn:agent:a").Withheld() != nil {
			t.Errorf("got  %s\nwant %s", got.JSON(), want.JSON())
		}
		if w := got.Withheld(); string(w.Claims) != c.claims || strings.Join(w.Pointers, " ") != c.pointers {
			t.Errorf("got %s at %q, want %s", w.Claims, w.Pointers, c.claims)
		}
	}
}

func TestMarksThatWouldNotHide(t *testing.T) {
	marked := func(members, marks string) string {
		return fmt.Sprintf(`{"label":"Shop",%s,"selectively_disclosable":[%s]}`, members, marks)
	}
	for _, c := range []struct{ input, cause string }{
		{marked(`"a":1`, `"/b"`), `$.selectively_disclosable[0]: "/b" matches nothing`},
		{marked(`"endpoint":"https://a.example"`, `"/endpoints/static/0"`), "matches nothing"},
		{marked(`"a":1`, `"a"`), "not a JSON Pointer"},
		{marked(`"a":1`, `1`), "not a JSON Pointer"},
		{marked(`"a":1`, `"/selectively_disclosable"`), "matches nothing"},
		{marked(`"a":{"b":1}`, `"/a","/a/b"`), "overlaps"},
		{marked(`"a":{"b":1}`, `"/a/b","/a"`), "overlaps"},
		{marked(`"Agent Name":"x"`, `"/Agent Name"`), "are public"},
		{marked(`"a":[{"...":1}]`, `"/a"`), "can hold no key"},
		{marked(`"ttl":5,"TTL":5`, `"/ttl"`), "another spelling"},
		{marked(`"name":" shop"`, `"/label"`), "mark both"},
		{marked(`"endpoints":{"static":["https://a.example"],"staticDetails":[{"url":"https://a.example","weight":2}]}`, `"/endpoints/static/0"`), "$.endpoints.staticDetails[0].url: would show"},
		{marked(`"endpoint":"https://bücher.example","documentationUrl":"https://bücher.example"`, `"/endpoint"`), "mark both"},
		{marked(`"defaultInputModes":["image/png"],"capabilities":{"modalities":["image"]}`, `"/capabilities/modalities"`), "mark both"},
		{marked(`"skills":[{"id":"hush"}],"capabilities":["hush"]`, `"/skills/0"`), "mark both"},
		{marked(`"a":[[[[[[[[1]]]]]]]]`, `"/a/0/0/0/0/0/0/0/0"`), "more than 8 steps"},
		{marked(`"a":1`, strings.Repeat(`"/a",`, 128)+`"/a"`), "the limit is 128"},
		{marked(`"a":"`+strings.Repeat("x", 64<<10)+`"`, `"/a"`), "larger than the limit"},
		{`{"label":"Shop","a":1,"selective_disclosure":["/a"]}`, "would hide nothing"},
		{`{"label":"Shop","skills":[{"id":"s","selectively_disclosable":true}]}`, "$.skills[0].selectively_disclosable: would hide nothing"},
		{`{"credentialSubject":` + marked(`"a":1`, `"/a"`) + `}`, "a credential cannot have"},
		{`{"credentialSubject":{"label":"Shop"},"selectively_disclosable":["/label"]}`, "a credential cannot have"},
	} {
		_, _, err := facts.Parse([]byte(c.input))
		fixture.WantError(t, err, c.cause)
	}
}
