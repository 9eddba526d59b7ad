package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/nandad/nandad/client"
	"github.com/nandad/nandad/wire/api"
)

func newCertCommand() *cobra.Command {
	return newGroup("cert", "Issue, renew, list and revoke agents' certificates",
		newCertIssueCommand(), newCertRenewCommand(),

		reporting(&cobra.Command{
			Use:   "list NAME",
			Short: "List an agent's certificates, newest first",
			Args:  oneArgument,
		}, func(cmd *cobra.Command, registry *client.Client, args []string) (api.Certificates, error) {
			all, err := registry.Certificates(cmd.Context(), args[0])
			return api.Certificates{Certificates: all}, err
		}, printCertificates),

		reporting(&cobra.Command{
			Use:   "revoke SERIAL",
			Short: "End a certificate, its renewals and their tokens; the agent stays as it is",
			Args:  oneArgument,
		}, func(cmd *cobra.Command, registry *client.Client, args []string) (api.CertificateStatus, error) {
			return registry.RevokeCertificate(cmd.Context(), args[0])
		}, func(w io.Writer, revoked api.CertificateStatus) error {
			return printCertificates(w, api.Certificates{Certificates: []api.CertificateStatus{revoked}})
		}),
	)
}

func newCertIssueCommand() *cobra.Command {
	var (
		folder  agentFolder
		replace bool
	)
	cmd := reporting(&cobra.Command{
		Use:   "issue NAME",
		Short: "Make a key here, and get an agent a certificate for it",
		Long: `Make a key on this machine, and get an agent a certificate for it.

The folder gets cert.pem, key.pem and ca.pem, for --cert-dir and the SDK. Earlier
certificates count until they expire or are revoked.`,
		Example: "  nandad cert issue @acme.com:shop -o shop --token-file secret",
		Args:    oneArgument,
	}, func(cmd *cobra.Command, registry *client.Client, args []string) (api.Certificate, error) {
		return folder.issue(cmd.Context(), registry, args[0], replace)
	}, func(w io.Writer, issued api.Certificate) error { return folder.print(w, issued) })
	cmd.Flags().VarP((*nonEmpty)(&folder), "output", "o", "`folder` to write to; made if absent")
	cmd.Flags().BoolVar(&replace, "replace", false, "overwrite the key and certificates that are there")
	must(cmd.MarkFlagRequired("output"))
	must(cmd.MarkFlagDirname("output"))
	return cmd
}

func newCertRenewCommand() *cobra.Command {
	var folder agentFolder
	cmd := reporting(&cobra.Command{
		Use:   "renew",
		Short: "As an agent, get a new certificate for the same key",
		Long: `As the agent in --cert-dir, get a new certificate for the same key, and replace
cert.pem and ca.pem there. Once a certificate has expired, the owner must issue
the next.`,
		Example: "  nandad cert renew --cert-dir shop",
		Args:    cobra.NoArgs,
	}, func(cmd *cobra.Command, registry *client.Client, _ []string) (api.Certificate, error) {
		folder = agentFolder(cmd.Flag("cert-dir").Value.String())
		renewed, err := registry.RenewCertificate(cmd.Context())
		if err != nil {
			return renewed, err
		}
		return renewed, folder.savePublic(renewed)
	}, func(w io.Writer, renewed api.Certificate) error { return folder.print(w, renewed) })
	must(cmd.MarkFlagRequired("cert-dir"))
	return cmd
}

// An agentFolder holds what client.AgentConfig reads.
type agentFolder string

var errOccupied = errors.New("give another folder, or --replace to overwrite it")

func (f agentFolder) file(name string) string { return filepath.Join(string(f), name) }

// issue returns the certificate without its key, which is only in the folder.
func (f agentFolder) issue(ctx context.Context, registry *client.Client, name string, replace bool) (none api.Certificate, _ error) {
	for _, file := range []string{"key.pem", "cert.pem", "ca.pem"} {
		switch _, err := os.Lstat(f.file(file)); {
		case err == nil && !replace:
			return none, fmt.Errorf("%s exists: %w", f.file(file), errOccupied)
		case err != nil && !errors.Is(err, fs.ErrNotExist):
			return none, err
		}
	}
	issued, err := registry.IssueCertificate(ctx, name)
	if err != nil {
		return none, err
	}
	saveKey := createPrivate
	if replace {
		saveKey = replacePrivate
	}
	if err := os.MkdirAll(string(f), 0o700); err != nil {
		return none, err
	}
	if err := saveKey(f.file("key.pem"), []byte(issued.PrivateKeyPEM)); err != nil {
		return none, err
	}
	issued.PrivateKeyPEM = ""
	return issued, f.savePublic(issued)
}

func (f agentFolder) savePublic(issued api.Certificate) error {
	save := func(name, text string) error {
		return replaceFile(f.file(name), func(w io.Writer) error {
			_, err := io.WriteString(w, text)
			return err
		})
	}
	if err := save("cert.pem", issued.PEM); err != nil {
		return err
	}
	return save("ca.pem", issued.CAPEM)
}

func (f agentFolder) print(w io.Writer, issued api.Certificate) error {
	return printDetails(w, []detail{{"Certificate", issued.Serial}, {"Expires", timestamp(issued.ExpiresAt)}, {"Folder", string(f)}})
}

func printCertificates(w io.Writer, all api.Certificates) error {
	table := newTable(w)
	fmt.Fprintln(table, "SERIAL\tSTATE\tISSUED\tEXPIRES\tREASON")
	for _, c := range all.Certificates {
		fmt.Fprintf(table, "%s\t%s\t%s\t%s\t%s\n", printable(c.Serial), printable(string(c.State)), timestamp(c.IssuedAt), timestamp(c.ExpiresAt), cmp.Or(printable(c.Reason), "-"))
	}
	return table.Flush()
}
