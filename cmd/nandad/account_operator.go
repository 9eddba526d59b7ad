package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/nandad/nandad/client"
	"github.com/nandad/nandad/wire/api"
)

// A listing is what the operator's lists of accounts and of reports share.
type listing struct {
	connection connection
	limit      int
	asJSON     bool
}

func (l *listing) addFlags(cmd *cobra.Command) *cobra.Command {
	cmd.Flags().IntVar(&l.limit, "limit", 100, "most to print")
	cmd.Flags().BoolVar(&l.asJSON, "json", false, "print JSON")
	l.connection.addAdminFlags(cmd)
	return cmd
}

func (l *listing) run(use func(*client.Client) error) error {
	if l.limit < 1 {
		return fmt.Errorf("--limit must be at least 1, not %d", l.limit)
	}
	return l.connection.run(use)
}

func (l *listing) noteLimit(cmd *cobra.Command, found int) {
	if found == l.limit {
		fmt.Fprintln(cmd.ErrOrStderr(), "There may be more: raise --limit.")
	}
}

func newAccountListCommand() *cobra.Command {
	var (
		list       listing
		unverified bool
	)
	cmd := list.addFlags(&cobra.Command{
		Use:     "list",
		Short:   "List accounts (operator)",
		Example: "  nandad account list --unverified",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return list.run(func(registry *client.Client) error {
				accounts, err := registry.Accounts(cmd.Context(), unverified, list.limit)
				if err != nil {
					return err
				}
				defer list.noteLimit(cmd, len(accounts))
				if list.asJSON {
					return printJSON(cmd.OutOrStdout(), api.Accounts{Accounts: accounts})
				}
				table := newTable(cmd.OutOrStdout())
				fmt.Fprintln(table, "E-MAIL\tVERIFIED\tCREATED\tID\tNAME")
				for _, a := range accounts {
					fmt.Fprintf(table, "%s\t%t\t%s\t%s\t%s\n", printable(a.Email), a.Verified, timestamp(a.Created), printable(a.ID), printable(a.DisplayName))
				}
				return table.Flush()
			})
		},
	})
	cmd.Flags().BoolVar(&unverified, "unverified", false, "only those that await approval, oldest first")
	return cmd
}

func newApproveCommand() *cobra.Command {
	var (
		connection connection
		asJSON     bool
	)
	cmd := &cobra.Command{
		Use:   "approve EMAIL|ID",
		Short: "Count an account's address as verified (operator)",
		Long: `Count an account's address as verified.

Anyone can sign up with any address, so first hear from its owner that they did.`,
		Args: oneArgument,
		RunE: func(cmd *cobra.Command, args []string) error {
			return connection.run(func(registry *client.Client) error {
				account, err := registry.ApproveAccount(cmd.Context(), args[0])
				if err != nil {
					return err
				}
				return printAccount(cmd.OutOrStdout(), account, asJSON)
			})
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	connection.addAdminFlags(cmd)
	return cmd
}

func newResetTokenCommand() *cobra.Command {
	var (
		connection connection
		asJSON     bool
	)
	cmd := &cobra.Command{
		Use:   "reset-token EMAIL|ID",
		Short: "Print a token with which someone can reset their password (operator)",
		Args:  oneArgument,
		RunE: func(cmd *cobra.Command, args []string) error {
			return connection.run(func(registry *client.Client) error {
				reset, err := registry.IssuePasswordReset(cmd.Context(), args[0])
				if err != nil {
					return err
				}
				return printResult(cmd.OutOrStdout(), reset, asJSON, []detail{{"Token", reset.Token}, {"Link", reset.URL}, {"Expires", timestamp(reset.Expires)}})
			})
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	connection.addAdminFlags(cmd)
	return cmd
}
