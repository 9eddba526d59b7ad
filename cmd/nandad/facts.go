package main

import (
	"context"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/nandad/nandad/client"
	"github.com/nandad/nandad/facts"
)

func newFactsCommand() *cobra.Command {
	return newGroup("facts", "Check, sign, publish and read AgentFacts",
		newFactsCheckCommand(), newFactsSignCommand(), newFactsPublishCommand(), newFactsUnpublishCommand(), newFactsMirrorCommand(),
		newFactsReadCommand("show", "Print the credential that the registry hosts for an agent", (*client.Client).Facts),
		newFactsReadCommand("card", "Print an agent's hosted facts as an A2A card", (*client.Client).Card))
}

func factsDetails(document *facts.Document) []detail {
	var skills []string
	for _, skill := range document.Skills() {
		skills = append(skills, skill.ID)
	}
	return []detail{{"Label", document.Label()}, {"Version", document.Version()}, {"Skills", strings.Join(skills, ", ")}}
}

func withheldDetail(count int) detail {
	if count == 0 {
		return detail{}
	}
	return detail{"Withheld claims", fmt.Sprint(count)}
}

func printWarnings[Warning string | facts.Warning](cmd *cobra.Command, warnings []Warning) {
	for _, warning := range warnings {
		fmt.Fprintln(cmd.ErrOrStderr(), "warning:", printable(fmt.Sprint(warning)))
	}
}

func newFactsPublishCommand() *cobra.Command {
	var (
		connection connection
		asJSON     bool
		kubo       string
	)
	cmd := &cobra.Command{
		Use:   "publish NAME FILE",
		Short: "Have the registry host an agent's facts, and register the agent if it is new",
		Long: `Have the registry host an agent's facts, and register the agent if it is new.

FILE, or - for standard input, holds plain facts or an A2A card, which the
registry signs, or a credential, which it verifies and serves as it is.`,
		Example:           "  nandad facts publish @acme:shop agent-card.json",
		Args:              twoArguments,
		ValidArgsFunction: anyFile,
		RunE: func(cmd *cobra.Command, args []string) error {
			content, err := readInput(cmd, args[1], facts.MaxSize)
			if err != nil {
				return err
			}
			return connection.run(func(registry *client.Client) error {
				published, err := publish(cmd.Context(), registry, args[0], content, kubo)
				if err != nil {
					return err
				}
				printWarnings(cmd, published.Warnings)
				return printResult(cmd.OutOrStdout(), published, asJSON, append(agentDetails(published.Agent),
					detail{"Outcome", string(published.Outcome)}, detail{"Hosted at", published.HostedURL}, detail{"Signed by", published.Issuer}, withheldDetail(published.Withheld)))
			})
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	cmd.Flags().Var((*nonEmpty)(&kubo), "pin", "`URL` of a Kubo node's RPC API: pin the credential there, and make that the private facts URL")
	connection.addViewFlag(cmd, "`name` of the view in which alone a new agent exists")
	connection.addAdminFlags(cmd)
	return cmd
}

func newFactsUnpublishCommand() *cobra.Command {
	var connection connection
	cmd := &cobra.Command{
		Use:     "unpublish NAME",
		Short:   "Delete an agent's hosted facts, and leave it in DNS",
		Example: "  nandad facts unpublish @acme:shop",
		Args:    oneArgument,
		RunE: func(cmd *cobra.Command, args []string) error {
			return connection.run(func(registry *client.Client) error {
				agent, err := registry.UnpublishFacts(cmd.Context(), args[0])
				if err != nil {
					return err
				}
				_, err = fmt.Fprintf(cmd.OutOrStdout(), "The registry hosts no facts for %s; its record is unchanged.\n", printable(agent.Name))
				return err
			})
		},
	}
	connection.addAdminFlags(cmd)
	return cmd
}

func newFactsReadCommand(verb, short string, read func(*client.Client, context.Context, string) ([]byte, error)) *cobra.Command {
	var connection connection
	cmd := &cobra.Command{
		Use:     verb + " NAME",
		Short:   short,
		Long:    short + ".\n\nThis checks no signature; resolve does.",
		Example: "  nandad facts " + verb + " @acme:shop",
		Args:    oneArgument,
		RunE: func(cmd *cobra.Command, args []string) error {
			return connection.run(func(registry *client.Client) error {
				document, err := read(registry, cmd.Context(), args[0])
				if err != nil {
					return err
				}
				return printDocument(cmd.OutOrStdout(), document)
			})
		},
	}
	connection.addFlags(cmd)
	return cmd
}
