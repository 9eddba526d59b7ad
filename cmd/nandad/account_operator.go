package main

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/nandad/nandad/client"
	"github.com/nandad/nandad/wire/api"
)

// A listLimit is the most items that a list prints.
type listLimit int

func (l *listLimit) addFlag(cmd *cobra.Command) {
	cmd.Flags().IntVar((*int)(l), "limit", 100, "most to print")
	cmd.PreRunE = func(*cobra.Command, []string) error {
		if *l < 1 {
			return fmt.Errorf("--limit must be at least 1, not %d", *l)
		}
		return nil
	}
}

func (l *listLimit) note(cmd *cobra.Command, found int) {
	if found == int(*l) {
		fmt.Fprintln(cmd.ErrOrStderr(), "There may be more: raise --limit.")
	}
}

func newAccountListCommand() *cobra.Command {
	var (
		limit      listLimit
		unverified bool
	)
	cmd := reporting(&cobra.Command{
		Use:     "list",
		Short:   "As the operator, list accounts",
		Example: "  nandad account list --unverified",
		Args:    cobra.NoArgs,
	}, func(cmd *cobra.Command, registry *client.Client, _ []string) (api.Accounts, error) {
		accounts, err := registry.Accounts(cmd.Context(), unverified, int(limit))
		limit.note(cmd, len(accounts))
		return api.Accounts{Accounts: accounts}, err
	}, printAccounts)
	cmd.Flags().BoolVar(&unverified, "unverified", false, "only those that await approval, oldest first")
	limit.addFlag(cmd)
	return cmd
}

func printAccounts(w io.Writer, all api.Accounts) error {
	table := newTable(w)
	fmt.Fprintln(table, "E-MAIL\tVERIFIED\tCREATED\tID\tNAME")
	for _, a := range all.Accounts {
		fmt.Fprintf(table, "%s\t%t\t%s\t%s\t%s\n", printable(a.Email), a.Verified, timestamp(a.Created), printable(a.ID), printable(a.DisplayName))
	}
	return table.Flush()
}

func newApproveCommand() *cobra.Command {
	return reporting(&cobra.Command{
		Use:   "approve EMAIL|ID",
		Short: "As the operator, count an account's address as verified",
		Long: `As the operator, count an account's address as verified.

Anyone can sign up with any address, so first hear from its owner that they did.`,
		Args: oneArgument,
	}, func(cmd *cobra.Command, registry *client.Client, args []string) (api.Account, error) {
		return registry.ApproveAccount(cmd.Context(), args[0])
	}, printAccount)
}

func newResetTokenCommand() *cobra.Command {
	return reporting(&cobra.Command{
		Use:   "reset-token EMAIL|ID",
		Short: "As the operator, get a token with which someone can reset their password",
		Args:  oneArgument,
	}, func(cmd *cobra.Command, registry *client.Client, args []string) (api.PasswordReset, error) {
		return registry.IssuePasswordReset(cmd.Context(), args[0])
	}, func(w io.Writer, reset api.PasswordReset) error {
		return printDetails(w, []detail{{"Token", reset.Token}, {"Link", reset.URL}, {"Expires", timestamp(reset.Expires)}})
	})
}

func newDeleteAccountCommand() *cobra.Command {
	return reporting(&cobra.Command{
		Use:   "delete EMAIL|ID",
		Short: "As the operator, erase an account with its log-ins, API keys and webhooks",
		Long: `As the operator, erase an account with its log-ins, API keys and webhooks.

It must hold no namespace. Its personal agents stay until you revoke them.`,
		Args: oneArgument,
	}, func(cmd *cobra.Command, registry *client.Client, args []string) (api.Account, error) {
		return registry.DeleteAccount(cmd.Context(), args[0])
	}, printAccount)
}
