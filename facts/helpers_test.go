package facts_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/nandad/nandad/facts"
)

const (
	agentID  = "did:web:registry.example:acme:bot"
	agentURN = "urn:agent:acme:bot"
)

func compileSchema(text []byte) (*jsonschema.Schema, error) {
	source, err := jsonschema.UnmarshalJSON(bytes.NewReader(text))
	if err != nil {
		return nil, err
	}
	compiler := jsonschema.NewCompiler()
	compiler.AssertFormat()
	compiler.UseLoader(jsonschema.SchemeURLLoader{})
	if err := compiler.AddResource("urn:test:schema", source); err != nil {
		return nil, err
	}
	return compiler.Compile("urn:test:schema")
}

var ownSchema = sync.OnceValues(func() (*jsonschema.Schema, error) { return compileSchema(facts.Schema()) })

func decode(t testing.TB, text []byte) any {
	t.Helper()
	value, err := jsonschema.UnmarshalJSON(bytes.NewReader(text))
	if err != nil {
		t.Fatalf("%v in %s", err, text)
	}
	return value
}

func wantJSON(t *testing.T, got []byte, want string) {
	t.Helper()
	if diff := cmp.Diff(decode(t, []byte(want)), decode(t, got)); diff != "" {
		t.Errorf("-want +got:\n%s", diff)
	}
}

// accept parses input and checks what must hold of every Document.
func accept(t *testing.T, input string) (*facts.Document, []facts.Warning) {
	t.Helper()
	document, warnings, err := facts.Parse([]byte(input))
	if err != nil {
		t.Fatalf("refused: %v", err)
	}
	checkInvariants(t, document)
	return document, warnings
}

func checkInvariants(t *testing.T, document *facts.Document) {
	t.Helper()
	schema, err := ownSchema()
	if err != nil {
		t.Fatal(err)
	}
	for _, d := range []*facts.Document{document, document.About(agentID, agentURN)} {
		if err := schema.Validate(decode(t, d.JSON())); err != nil {
			t.Errorf("%s\nfails the schema: %v", d.JSON(), err)
		}
		if facts.IsCredential(d.JSON()) {
			t.Errorf("%s\nlooks like a credential", d.JSON())
		}
		again, _, err := facts.Parse(d.JSON())
		if err != nil {
			t.Errorf("%s\nis refused when read again: %v", d.JSON(), err)
			return
		}
		if !bytes.Equal(again.JSON(), d.JSON()) {
			t.Errorf("%s\nbecomes\n%s", d.JSON(), again.JSON())
		}
		card, err := d.Card()
		if reachable := len(d.Endpoints()) > 0 || d.Router().URL != ""; reachable != json.Valid(card) {
			t.Errorf("reachable is %t, but Card() = %s, %v", reachable, card, err)
		}
	}
}

func wantWarning(t *testing.T, warnings []facts.Warning, want string) {
	t.Helper()
	if !slices.ContainsFunc(warnings, func(w facts.Warning) bool { return strings.Contains(w.String(), want) }) {
		t.Errorf("no warning says %q: %q", want, warnings)
	}
}

// lost lists the paths at which got lacks something that want has.
func lost(path string, want, got any) (paths []string) {
	switch want := want.(type) {
	case map[string]any:
		object, ok := got.(map[string]any)
		if !ok {
			return []string{path}
		}
		for key, value := range want {
			if member, ok := object[key]; ok {
				paths = append(paths, lost(path+"."+key, value, member)...)
			} else {
				paths = append(paths, path+"."+key)
			}
		}
	case []any:
		list, ok := got.([]any)
		if !ok || len(list) < len(want) {
			return []string{path}
		}
		for i := range want {
			paths = append(paths, lost(fmt.Sprintf("%s[%d]", path, i), want[i], list[i])...)
		}
	default:
		if want != got {
			return []string{path}
		}
	}
	return paths
}
