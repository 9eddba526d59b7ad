package main

import (
	"github.com/spf13/cobra"

	"github.com/nandad/nandad/client"
)

func newShowCommand() *cobra.Command {
	var (
		connection connection
		asJSON     bool
	)
	cmd := &cobra.Command{
		Use:   "show NAME",
		Short: "Print what the registry holds about an agent, in any status",
		Long: `Print what the registry holds about an agent, in any status.

This asks the HTTPS API and checks no signature; resolve does.`,
		Example: "  nandad show @acme:shop --json",
		Args:    oneArgument,
		RunE: func(cmd *cobra.Command, args []string) error {
			return connection.run(func(registry *client.Client) error {
				agent, err := registry.Agent(cmd.Context(), args[0])
				if err != nil {
					return err
				}
				return printAgent(cmd.OutOrStdout(), agent, asJSON)
			})
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	connection.addViewFlag(cmd, "`name` of the view whose pointers to show, or public (default: the one that this machine is in)")
	connection.addAdminFlags(cmd)
	return cmd
}
