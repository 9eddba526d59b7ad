package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/nandad/nandad/client"
	"github.com/nandad/nandad/wire/api"
)

// A change is what register and the lifecycle verbs share: one write to one
// agent, which is then printed.
type change struct {
	connection connection
	write      api.Write
	ifSeq      uint64
	asJSON     bool
	// mirror makes the registry's mirror the private facts URL.
	mirror bool
}

func (c *change) addFlags(cmd *cobra.Command) {
	cmd.Flags().Uint64Var(&c.ifSeq, "if-seq", 0, "write only if the agent's seq is this `number`; 0 means only if it is new")
	cmd.Flags().BoolVar(&c.asJSON, "json", false, "print JSON")
	c.connection.addAdminFlags(cmd)
}

func (c *change) run(cmd *cobra.Command, action api.Action, name string) error {
	c.write.Action, c.write.Name = action, name
	c.write.IfSeq = ifGiven(cmd.Flags(), "if-seq", &c.ifSeq)
	return c.connection.run(func(registry *client.Client) error {
		if c.mirror {
			var err error
			if c.write.PrivateFactsURL, err = mirrorURL(cmd.Context(), registry, name); err != nil {
				return err
			}
		}
		agent, err := registry.Write(cmd.Context(), c.write)
		if err != nil {
			return err
		}
		if action == api.Purge && !c.asJSON {
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "Purged %s; the name is free again.\n", printable(agent.Name))
			return err
		}
		return printAgent(cmd.OutOrStdout(), agent, c.asJSON)
	})
}
