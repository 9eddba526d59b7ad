package facts

import (
	"bytes"
	_ "embed"
	"sync"

	"github.com/nandad/nandad/facts/internal/conform"
	"github.com/nandad/nandad/facts/internal/jsontree"
)

// schemaJSON is the one list of known fields: it also drives Parse and Context.
//
//go:embed schema.json
var schemaJSON []byte

// Schema returns the JSON Schema (draft 2020-12) that every Document meets.
func Schema() []byte { return bytes.Clone(schemaJSON) }

// habits lists what people write in place of the schema's definitions.
var habits = map[string]conform.Habits{
	"":               {Aliases: map[string]string{"label": "name", "ttl": "ttl_seconds"}},
	"provider":       {Shorthand: "name", Aliases: map[string]string{"name": "organization"}},
	"endpoint":       {Shorthand: "url", Aliases: map[string]string{"ttl": "ttl_seconds"}},
	"router":         {Shorthand: "url", Aliases: map[string]string{"ttl": "ttl_seconds"}},
	"capabilities":   {Shorthand: "declared"},
	"authentication": {Shorthand: "methods", Aliases: map[string]string{"methods": "schemes"}},
	"skill":          {Shorthand: "id", Copies: map[string]string{"id": "name"}},
	"tool":           {Shorthand: "name"},
}

var definitions = sync.OnceValue(func() map[string]*conform.Schema {
	return conform.Compile(mustParse(schemaJSON), habits)
})

func rootSchema() *conform.Schema { return definitions()[""] }

// mustParse reads JSON that this package wrote.
func mustParse(text []byte) *jsontree.Value {
	tree, err := jsontree.Parse(text, MaxDepth)
	if err != nil {
		panic("facts: " + err.Error())
	}
	return tree
}
