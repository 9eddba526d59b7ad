package main

import (
	"cmp"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/nandad/nandad/client"
	"github.com/nandad/nandad/wire/api"
)

func newNamespaceCommand() *cobra.Command {
	return newGroup("namespace", "List, take, grant and release namespaces",
		reporting(&cobra.Command{
			Use:   "list",
			Short: "List your namespaces and domains, or as the operator everyone's",
			Args:  cobra.NoArgs,
		}, func(cmd *cobra.Command, registry *client.Client, _ []string) (api.Namespaces, error) {
			all, err := registry.Namespaces(cmd.Context())
			return api.Namespaces{Namespaces: all}, err
		}, printNamespaces),

		reporting(&cobra.Command{
			Use:     "take NAMESPACE",
			Short:   "Take a free top-level name for your account",
			Example: "  nandad namespace take @acme --token-file login",
			Args:    oneArgument,
		}, func(cmd *cobra.Command, registry *client.Client, args []string) (api.Namespace, error) {
			return registry.GrantNamespace(cmd.Context(), args[0], api.Grant{})
		}, printNamespace),

		reporting(&cobra.Command{
			Use:     "grant NAMESPACE ACCOUNT",
			Short:   "As the operator, give a namespace or a domain to an account",
			Long:    "As the operator, give a namespace or a domain, and the agents in it, to the\naccount with this e-mail address or id. Any earlier owner loses it.",
			Example: "  nandad namespace grant @US:acme ops@acme.example",
			Args:    twoArguments,
		}, func(cmd *cobra.Command, registry *client.Client, args []string) (api.Namespace, error) {
			return registry.GrantNamespace(cmd.Context(), args[0], api.Grant{Owner: args[1]})
		}, printNamespace),

		reporting(&cobra.Command{
			Use:     "release NAMESPACE",
			Short:   "Give up a namespace or a domain; its agents stay as they are",
			Example: "  nandad namespace release @acme --token-file login",
			Args:    oneArgument,
		}, func(cmd *cobra.Command, registry *client.Client, args []string) (api.Namespace, error) {
			return registry.ReleaseNamespace(cmd.Context(), args[0])
		}, func(w io.Writer, released api.Namespace) error {
			_, err := fmt.Fprintf(w, "Released %s.\n", printable(released.Name))
			return err
		}),
	)
}

func printNamespace(w io.Writer, n api.Namespace) error {
	return printNamespaces(w, api.Namespaces{Namespaces: []api.Namespace{n}})
}

func printNamespaces(w io.Writer, all api.Namespaces) error {
	table := newTable(w)
	fmt.Fprintln(table, "NAMESPACE\tOWNER\tSINCE\tPROOF ENDS")
	for _, n := range all.Namespaces {
		fmt.Fprintf(table, "%s\t%s\t%s\t%s\n", printable(n.Name), cmp.Or(printable(n.Owner), "-"), timestamp(n.Since), cmp.Or(timestamp(n.ProofEnds), "-"))
	}
	return table.Flush()
}
