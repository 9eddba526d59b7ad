package facts_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/nandad/nandad/facts"
)

var shapes = []struct{ name, input, want, warning string }{
	{"router as a string",
		`{"endpoints":{"static":["https://a.example"],"rotating":["https://b.example"],"adaptive_router":"https://r.example"}}`,
		`{"endpoints":{"static":["https://a.example"],"rotating":[{"url":"https://b.example"}],"adaptive_resolver":{"url":"https://r.example"}}}`,
		"$.skills: is missing"},
	{"router with spaces in its key, and named again",
		`{"endpoints":{"adaptive router":{"url":"https://r.example","policies":"geo"}},"adaptive_router_url":"https://r.example"}`,
		`{"endpoints":{"static":[],"adaptive_resolver":{"url":"https://r.example","policies":["geo"]}}}`, ""},
	{"endpoints as a list",
		`{"endpoints":[{"url":"https://a.example","protocol":"mcp","note":1},"did:web:a.example",{"url":"wss://b.example","kind":"rotating"}]}`,
		`{"endpoints":{"static":["https://a.example","did:web:a.example"],"staticDetails":[{"url":"https://a.example","protocol":"mcp","note":1}],
		  "rotating":[{"url":"wss://b.example","kind":"rotating"}]}}`, ""},
	{"one endpoint", `{"endpoint":" HTTPS://a.example "}`, `{"endpoints":{"static":["https://a.example"]}}`, ""},
	{"one endpoint object", `{"endpoints":{"url":"grpcs://a.example:443"}}`, `{"endpoints":{"static":["grpcs://a.example:443"]}}`, ""},
	{"url alone", `{"name":"Bot","url":"https://a.example"}`, `{"label":"Bot","endpoints":{"static":["https://a.example"]}}`, ""},
	{"url beside endpoints",
		`{"url":"https://home.example","endpoint":"https://a.example"}`,
		`{"url":"https://home.example","endpoints":{"static":["https://a.example"]}}`, ""},
	{"static with a TTL",
		`{"endpoints":{"static":[{"url":"https://a.example","ttl":"60","location":"eu-west"},"https://a.example"]}}`,
		`{"endpoints":{"static":["https://a.example"],"staticDetails":[{"url":"https://a.example","ttl":60,"location":"eu-west"}]}}`,
		"$.endpoints.static[0].location: is not a two-letter"},
	{"details of a removed URL",
		`{"endpoints":{"static":[],"staticDetails":[{"url":"https://a.example","ttl":5}]}}`,
		`{"endpoints":{"static":[],"staticDetails":[{"url":"https://a.example","ttl":5}]}}`, "has no effect"},
	{"non-ASCII URL", `{"endpoint":"https://bücher.example/é"}`, `{"endpoints":{"static":["https://xn--bcher-kva.example/%C3%A9"]}}`, ""},
	{"blanks",
		`{"id":"x","version":null,"documentationUrl":"","endpoints":{"static":["",{"url":""}]},"skills":[],"evaluations":{"lastAudited":""}}`,
		`{"id":"x","endpoints":{"static":[]},"evaluations":{}}`, "$.endpoints: gives no static"},
	{"capabilities as a list",
		`{"capabilities":["ocr",{"name":"translate","level":2}]}`, `{"capabilities":{"declared":["ocr",{"name":"translate","level":2}]}}`,
		"$.capabilities.modalities: is missing"},
	{"quoted flags and lone items",
		`{"capabilities":{"streaming":"true","batch":"FALSE","modalities":"text, audio","authentication":"jwt"}}`,
		`{"capabilities":{"streaming":true,"batch":false,"modalities":["text, audio"],"authentication":{"methods":["jwt"]}}}`,
		"despite its commas"},
	{"spellings",
		`{"ID":7,"_id":"db","agent name":"My Bot","version":1.10,"sbom_hash":"sha256:00","skills":[{"name":"OCR","input_modes":["image"]},"chat"]}`,
		`{"id":"7","_id":"db","agent_name":"My Bot","version":"1.10","sbomHash":"sha256:00","skills":[{"id":"OCR","name":"OCR","inputModes":["image"]},{"id":"chat"}]}`,
		"$.skills[1].description: is missing"},
	{"provider as a string", `{"id":"x","provider":"Acme"}`, `{"id":"x","provider":{"name":"Acme"}}`, "$.provider.url: is missing"},
	{"unbacked certification",
		`{"id":"x","certification":{"level":"verified"}}`, `{"id":"x","certification":{"level":"verified"}}`, "earns no trust"},
	{"times",
		`{"id":"x","certification":{"issuanceDate":"2025-03-15","expirationDate":"2026-03-15 09:30:00+02:00"}}`,
		`{"id":"x","certification":{"issuanceDate":"2025-03-15T00:00:00Z","expirationDate":"2026-03-15T09:30:00+02:00"}}`,
		"issuanceDate: has no time zone"},
	{"numbers keep their digits",
		`{"id":"x","n":[9007199254740992,1e30,1.50,0.12345678901234567891]}`, `{"id":"x","n":[9007199254740992,1e30,1.50,0.12345678901234567891]}`,
		"$.n[3]: has more digits"},
	{"unknown fields that are safe",
		`{"id":"x","type":"assistant","x-team":{"name":"a","size":[1]}}`, `{"id":"x","type":"assistant","x-team":{"name":"a","size":[1]}}`, ""},
	{"unknown fields that are not",
		`{"id":"x","@context":[],"a b":1,"a:b":2,"exp":3,"owner":{"id":"me"},"gone":[null],"type":"a b","proof":{},"extensions":{"mine":1}}`,
		`{"id":"x","extensions":{"mine":1,"@context":[],"a b":1,"a:b":2,"exp":3,"owner":{"id":"me"},"gone":[null],"type":"a b","proof":{}}}`,
		`$["a b"]: is kept under extensions`},
	{"extensions as a list", `{"id":"x","extensions":[1]}`, `{"id":"x","extensions":{"extensions":[1]}}`, ""},
	{"a credential",
		`{"issuer":"did:web:i.example","credentialSubject":[{"id":"did:web:a.example","skills":["s"]}],"proof":{}}`,
		`{"id":"did:web:a.example","skills":[{"id":"s"}]}`, "$.credentialSubject[0].label: is missing"},
	{"a card",
		`{"name":"Bot","url":"https://a.example","defaultInputModes":["text/plain"],"defaultOutputModes":["image/png"],"skills":[{"id":"s","outputModes":["text"]}],
		  "provider":{"organization":"Acme"},"securitySchemes":{"b":{"type":"http","scheme":"bearer"}},"security":[{"b":["read"]}]}`,
		`{"label":"Bot","endpoints":{"static":["https://a.example"],"staticDetails":[{"url":"https://a.example","protocol":"a2a"}]},
		  "defaultInputModes":["text/plain"],"defaultOutputModes":["image/png"],"skills":[{"id":"s","inputModes":["text/plain"],"outputModes":["text"]}],
		  "capabilities":{"modalities":["text","image"],"authentication":{"methods":["bearer"],"requiredScopes":["read"]}},
		  "provider":{"name":"Acme"},"securitySchemes":{"b":{"type":"http","scheme":"bearer"}},"security":[{"b":["read"]}]}`, ""},
}

func TestShapes(t *testing.T) {
	for _, c := range shapes {
		t.Run(c.name, func(t *testing.T) {
			document, warnings := accept(t, c.input)
			wantJSON(t, document.JSON(), c.want)
			if c.warning != "" {
				wantWarning(t, warnings, c.warning)
			}
		})
	}
}

var refusals = map[string]string{
	``:                                 "the input is empty",
	`{"id":"x"`:                        "line 1, column 10: the JSON is cut short",
	"{\"id\":\"x\",\n}":                "line 1, column 10: JSON allows no comma",
	"{\n// note\n}":                    "line 2, column 1: JSON has no comments",
	`{"id":"x"} {}`:                    "column 12: more follows",
	`{'id':1}`:                         "line 1, column 2: not JSON",
	`{"id":"\ud800"}`:                  "surrogate",
	`{"a":[{"k":1,"\u006b":2}]}`:       `duplicate key "k" in $.a[0]`,
	`[]`:                               "$: facts must be an object, not a list",
	`{"colour":"red"}`:                 "neither AgentFacts nor an A2A card",
	`{"credentialSubject":[{},{}]}`:    "$.credentialSubject: must be one agent, not 2",
	`{"id":"x","ID":"y"}`:              "$.ID: is the same field as $.id",
	`{"id":{}}`:                        "$.id: must be text, not an object",
	`{"id":"x","n":9007199254740993}`:  "$.n: the number \"9007199254740993\" is above 2^53",
	`{"id":"x","\u001b":1e999}`:        `$["\x1b"]: the number`,
	`{"id":"x","ttl":"5m"}`:            `$.ttl: must be a number, not "5m"`,
	`{"id":"x","ttl":1.5}`:             "$.ttl: must be a whole number",
	`{"id":"x","ttl":0}`:               "$.ttl: must be at least 1",
	`{"telemetry":{"sampling":10}}`:    "$.telemetry.sampling: must be at most 1",
	`{"capabilities":{"batch":"yes"}}`: `$.capabilities.batch: must be true or false, not "yes"`,
	`{"skills":[{"description":"d"}]}`: "$.skills[0]: has no id",
	`{"endpoints":[{"ttl":5}]}`:        "$.endpoints[0]: has no url",

	`{"endpoint":"JavaScript:alert(1)"}`:                   "$.endpoint: \"JavaScript:alert(1)\" has a scheme that is not allowed",
	`{"endpoints":{"rotating":["file:///x"]}}`:             "$.endpoints.rotating[0]: \"file:///x\" has a scheme",
	`{"endpoints":{"adaptive_router":"ftp://a.example"}}`:  "is not an http(s), ws(s) or grpc(s) URL or a DID",
	`{"id":"x","documentationUrl":"data:text/html,x"}`:     "has a scheme that is not allowed",
	`{"endpoint":"a.example:443"}`:                         "is not an absolute URL",
	`{"endpoint":"https:///v1"}`:                           "has no host",
	`{"endpoint":"https://a.example:70000"}`:               "has a port above 65535",
	`{"endpoint":"https://a.example/a b"}`:                 "holds a space",
	`{"endpoint":"https://me:pw@a.example"}`:               "$.endpoint: the URL holds a user name or password",
	`{"evaluations":{"lastAudited":"01/02/2025"}}`:         "is not a time such as",
	`{"name":"Bot","defaultInputModes":["text"]}`:          "an A2A card needs a url or supportedInterfaces",
	`{"id":"x","a b":1,"extensions":{"a b":2}}`:            `where $.extensions["a b"] has another value`,
	`{"name":"Bot","supportedInterfaces":[{"url":"/v1"}]}`: "$.supportedInterfaces[0].url",

	`{"endpoints":{"adaptive_resolver":"https://a.example","adaptive_router":"https://b.example"}}`: "is the same field as",
}

func TestRefusals(t *testing.T) {
	for input, want := range refusals {
		if _, _, err := facts.Parse([]byte(input)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", input, err, want)
		}
	}
}

func TestLimits(t *testing.T) {
	nested := func(key string, depth int) string {
		return fmt.Sprintf(`{"id":"x",%q:%s%s}`, key, strings.Repeat("[", depth-1), strings.Repeat("]", depth-1))
	}
	sized := func(size int) string { return `{"label":"` + strings.Repeat("x", size-len(`{"label":""}`)) + `"}` }
	const largest = facts.MaxSize - 64<<10

	for _, input := range []string{nested("a", facts.MaxDepth), sized(largest)} {
		document, _ := accept(t, input)
		accept(t, fmt.Sprintf(`{"credentialSubject":%s}`, document.About(agentID, agentURN).JSON()))
	}
	for _, c := range []struct{ input, want string }{
		{nested("a", facts.MaxDepth+1), "the limit is 64 levels"},
		{nested("moved down", facts.MaxDepth), "the limit is 64 levels"},
		{strings.Repeat("[", facts.MaxSize), "the limit is 64 levels"},
		{sized(largest + 1), "once normalised"},
		{sized(facts.MaxSize + 1), "larger than the limit of 1048576 bytes"},
		{`{"id":"` + strings.Repeat("x", 2049) + `"}`, "longer than 2048 characters"},
		{`{"defaultInputModes":["` + strings.Repeat("x", 1<<19) + `"],"skills":[` + strings.Repeat(`"s",`, 1<<14) + `"s"]}`, "once normalised"},
	} {
		if _, _, err := facts.Parse([]byte(c.input)); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%.40s…: got %v, want %q", c.input, err, c.want)
		}
	}
	if _, warnings := accept(t, `{"skills":[`+strings.Repeat(`"s",`, 200)+`"s"]}`); len(warnings) != 101 {
		t.Errorf("got %d warnings, want 100 and a note of the rest", len(warnings))
	}
}

func TestIsCredential(t *testing.T) {
	for input, want := range map[string]bool{
		`{"credentialSubject":{}}`:            true,
		`{"id":"x","pro\u006ff":[]}`:          true,
		"\uFEFF" + `{"proof":{}}`:             true,
		`{"id":"x","proof":null}`:             false,
		`{"id":"proof","nested":{"proof":1}}`: false,
		`{"proof":`:                           false,
	} {
		if got := facts.IsCredential([]byte(input)); got != want {
			t.Errorf("IsCredential(%s) = %t", input, got)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(complete)
	for _, c := range shapes {
		f.Add(c.input)
	}
	for _, card := range cards {
		f.Add(card)
	}
	for input := range refusals {
		f.Add(input)
	}
	f.Fuzz(func(t *testing.T, input string) {
		document, _, err := facts.Parse([]byte(input))
		if err == nil {
			checkInvariants(t, document)
		} else if strings.ContainsAny(err.Error(), "\n\x1b") {
			t.Errorf("the error is not one plain line: %q", err)
		}
	})
}

func BenchmarkParse(b *testing.B) {
	input := []byte(complete)
	b.SetBytes(int64(len(input)))
	for b.Loop() {
		if _, _, err := facts.Parse(input); err != nil {
			b.Fatal(err)
		}
	}
}
