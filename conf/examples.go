package conf

import (
	_ "embed"
	"encoding/json"

	"github.com/nandad/nandad/wire/api"
)

//go:embed agents.json
var exampleAgents []byte

// ExampleAgents returns the agents of a demonstration: one of each kind of
// entry in a NANDA registry. Their URLs lead nowhere.
func ExampleAgents() (writes []api.Write) {
	if err := json.Unmarshal(exampleAgents, &writes); err != nil {
		panic(err)
	}
	return writes
}
