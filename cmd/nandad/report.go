package main

import (
	"io"

	"github.com/spf13/cobra"

	"github.com/nandad/nandad/client"
)

// reporting completes a command that asks the registry one thing with a
// credential, and prints the reply: as it is with --json, else for a person.
func reporting[Reply any](cmd *cobra.Command, ask func(*cobra.Command, *client.Client, []string) (Reply, error), show func(io.Writer, Reply) error) *cobra.Command {
	var (
		connection connection
		asJSON     bool
	)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		return connection.run(func(registry *client.Client) error {
			reply, err := ask(cmd, registry, args)
			switch {
			case err != nil:
				return err
			case asJSON:
				return printJSON(cmd.OutOrStdout(), reply)
			}
			return show(cmd.OutOrStdout(), reply)
		})
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	connection.addAdminFlags(cmd)
	return cmd
}
