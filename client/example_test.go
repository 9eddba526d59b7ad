package client_test

import (
	"context"
	"errors"
	"fmt"
	"log"

	"github.com/nandad/nandad/client"
	"github.com/nandad/nandad/wire/api"
)

// Register an agent with the daemon whose data folder is "data", and look it
// up again.
func Example() {
	ctx := context.Background()
	config, err := client.LocalConfig("data")
	if err != nil {
		log.Fatal(err)
	}
	registry, err := client.New(config)
	if err != nil {
		log.Fatal(err)
	}
	defer registry.Close()

	spec := api.Spec{FactsURL: "https://acme.example/facts.json"}
	if _, err := registry.Write(ctx, api.Write{Name: "@acme:shop", Spec: spec}); err != nil {
		log.Fatal(err)
	}
	switch addr, err := registry.LookupAddr(ctx, "@acme:shop"); {
	case errors.Is(err, client.ErrNotFound):
		fmt.Println("no such agent")
	case err != nil:
		log.Fatal(err)
	default:
		fmt.Println(addr.Facts, addr.DNSSEC)
	}
}
