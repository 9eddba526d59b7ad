package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/nandad/nandad/client"
	"github.com/nandad/nandad/wire/api"
)

func newAccountCommand() *cobra.Command {
	return newGroup("account", "Sign up, log in, and approve accounts",
		newSignUpCommand(), newLogInCommand(), newLogOutCommand(), newPasswordCommand(),
		newMailCommand("resend EMAIL", "Ask for the verification mail again", (*client.Client).ResendVerification),
		newMailCommand("forgot EMAIL", "Ask for mail with which to reset a password", (*client.Client).ForgotPassword),
		newRedeemCommand("verify TOKEN", "Verify an address, with its mailed token and the account's password", askPassword, (*client.Client).VerifyEmail),
		newRedeemCommand("reset TOKEN", "Set a new password with a reset token, and end every log-in, API key and webhook", askNewPassword, (*client.Client).ResetPassword),
		newAccountListCommand(), newApproveCommand(), newResetTokenCommand(), newDeleteAccountCommand())
}

// A logIn is what the commands share that take passwords and get a token.
type logIn struct {
	connection connection
	passwords  passwordFile
	output     string
	asJSON     bool
}

func (l *logIn) addFlags(cmd *cobra.Command) *cobra.Command {
	cmd.Flags().VarP((*nonEmpty)(&l.output), "output", "o", "write the token to a `file` that only you can read, for --token-file")
	cmd.Flags().BoolVar(&l.asJSON, "json", false, "print JSON")
	must(cmd.RegisterFlagCompletionFunc("output", anyFile))
	cmd.MarkFlagsMutuallyExclusive("output", "json")
	l.passwords.addFlag(cmd)
	l.connection.addAdminFlags(cmd)
	return cmd
}

func (l *logIn) run(cmd *cobra.Command, questions []question, get func(c *client.Client, answers []string) (api.Session, error)) error {
	return l.connection.run(func(registry *client.Client) error {
		answers, err := l.passwords.read(cmd, questions...)
		if err != nil {
			return err
		}
		session, err := get(registry, answers)
		switch {
		case err != nil:
			return err
		case l.asJSON:
			return printJSON(cmd.OutOrStdout(), session)
		case session.Note != "":
			fmt.Fprintf(cmd.ErrOrStderr(), "Signed up as %s: %s.\n", printable(session.Account.Username), printable(session.Note))
		}
		if l.output == "" {
			_, err = fmt.Fprintln(cmd.OutOrStdout(), printable(session.Token))
		} else if err = replacePrivate(l.output, []byte(session.Token+"\n")); err != nil {
			err = fmt.Errorf("that worked, but the token could not be saved, so log in again: %w", err)
		}
		return err
	})
}

func newSignUpCommand() *cobra.Command {
	var (
		l           logIn
		displayName string
	)
	cmd := l.addFlags(&cobra.Command{
		Use:   "signup EMAIL",
		Short: "Make an account, and print a token for it",
		Long: `Make an account, and print a token for it.

With the admin token, as from a local data folder, this works even when sign-up
is closed, and the account is verified from the start.`,
		Example: "  nandad account signup ann@acme.example --server https://registry.example -o ann.token",
		Args:    oneArgument,
		RunE: func(cmd *cobra.Command, args []string) error {
			return l.run(cmd, []question{askNewPassword}, func(c *client.Client, answers []string) (api.Session, error) {
				return c.SignUp(cmd.Context(), api.Credentials{Email: args[0], Password: answers[0], DisplayName: displayName})
			})
		},
	})
	cmd.Flags().StringVar(&displayName, "name", "", "`name` to show the public (default: the username)")
	return cmd
}

func newLogInCommand() *cobra.Command {
	var l logIn
	return l.addFlags(&cobra.Command{
		Use:     "login EMAIL",
		Short:   "Print a token that lasts a day",
		Example: "  export " + tokenVariable + "=$(nandad account login ann@acme.example --server https://registry.example)",
		Args:    oneArgument,
		RunE: func(cmd *cobra.Command, args []string) error {
			return l.run(cmd, []question{askPassword}, func(c *client.Client, answers []string) (api.Session, error) {
				session, err := c.LogIn(cmd.Context(), args[0], answers[0])
				if refusal, ok := errors.AsType[*api.Error](err); ok && refusal.Code == http.StatusUnauthorized {
					err = errors.New(refusal.Message) // no token is to blame
				}
				return session, err
			})
		},
	})
}

func newPasswordCommand() *cobra.Command {
	var l logIn
	return l.addFlags(&cobra.Command{
		Use:   "password",
		Short: "Change your password, end every log-in, and print a new token",
		Long: `Change your password, end every log-in, and print a new token.

From a file or a pipe, give the current password and the new one on two lines.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return l.run(cmd, []question{askPassword, askNewPassword}, func(c *client.Client, answers []string) (api.Session, error) {
				return c.ChangePassword(cmd.Context(), answers[0], answers[1])
			})
		},
	})
}

func newLogOutCommand() *cobra.Command {
	var connection connection
	cmd := &cobra.Command{
		Use:   "logout",
		Short: "End every log-in of your account, wherever it is",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return connection.run(func(registry *client.Client) error { return registry.LogOut(cmd.Context()) })
		},
	}
	connection.addAdminFlags(cmd)
	return cmd
}

func newMailCommand(use, short string, ask func(c *client.Client, ctx context.Context, email string) (string, error)) *cobra.Command {
	var connection connection
	cmd := &cobra.Command{Use: use, Short: short, Args: oneArgument, RunE: func(cmd *cobra.Command, args []string) error {
		return connection.run(func(registry *client.Client) error {
			message, err := ask(registry, cmd.Context(), args[0])
			if err == nil {
				_, err = fmt.Fprintln(cmd.OutOrStdout(), printable(message))
			}
			return err
		})
	}}
	connection.addFlags(cmd)
	return cmd
}

func newRedeemCommand(use, short string, q question, redeem func(c *client.Client, ctx context.Context, token, password string) (api.Account, error)) *cobra.Command {
	var passwords passwordFile
	cmd := reporting(&cobra.Command{Use: use, Short: short, Args: oneArgument}, func(cmd *cobra.Command, registry *client.Client, args []string) (api.Account, error) {
		answers, err := passwords.read(cmd, q)
		if err != nil {
			return api.Account{}, err
		}
		return redeem(registry, cmd.Context(), args[0], answers[0])
	}, printAccount)
	passwords.addFlag(cmd)
	return cmd
}

func printAccount(w io.Writer, a api.Account) error {
	return printDetails(w, []detail{
		{"E-mail", a.Email},
		{"Verified", strconv.FormatBool(a.Verified)},
		{"Username", a.Username},
		{"Name", a.DisplayName},
		{"ID", a.ID},
	})
}
