package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/nandad/nandad/client"
	"github.com/nandad/nandad/wire/agentname"
	"github.com/nandad/nandad/wire/api"
)

// mirrorURL asks the registry for its public URL, which --server need not be.
func mirrorURL(ctx context.Context, registry *client.Client, spelling string) (string, error) {
	about, err := registry.Registry(ctx)
	if err != nil {
		return "", err
	}
	name, err := agentname.Parse(spelling, about.Zone)
	if err != nil {
		return "", err
	}
	return about.URL + api.MirrorPath + name.URN(), nil
}

func newFactsMirrorCommand() *cobra.Command {
	var connection connection
	cmd := &cobra.Command{
		Use:   "mirror NAME",
		Short: "Print the registry's copy of an agent's facts, or tell its owner why there is none",
		Long: `Print the registry's copy of an agent's facts, or tell its owner why there is none.

An agent has a copy after register --mirror. This causes no fetch.`,
		Example: "  nandad facts mirror @acme:shop",
		Args:    oneArgument,
		RunE: func(cmd *cobra.Command, args []string) error {
			return connection.run(func(registry *client.Client) error {
				document, err := registry.MirroredFacts(cmd.Context(), args[0])
				if err != nil {
					return err
				}
				return printDocument(cmd.OutOrStdout(), document)
			})
		},
	}
	connection.addAdminFlags(cmd)
	return cmd
}
