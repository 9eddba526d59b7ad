package main

import (
	"crypto/sha256"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/nandad/nandad/client"
	"github.com/nandad/nandad/wire/identity"
)

// An identityReport is what `nandad identity --json` prints.
type identityReport struct {
	ID           string   `json:"id"`
	URL          string   `json:"url"`
	Zone         string   `json:"zone"`
	Keys         []string `json:"keys"`
	TrustAnchors []string `json:"trust_anchors,omitempty"`
	CAs          []string `json:"ca_sha256,omitempty"`
	Register     string   `json:"register"`
}

func newIdentityCommand() *cobra.Command {
	var (
		connection connection
		asJSON     bool
	)
	cmd := &cobra.Command{
		Use:   "identity [NAME]",
		Short: "Print a registry's lasting identity, and how another can point to it",
		Long: `Print a registry's lasting identity, the keys that it vouches for now, and the
command that points NAME at it. Run that command against the other registry:
names below NAME then resolve here.`,
		Example: "  nandad identity @acme",
		Args:    cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			return connection.run(func(registry *client.Client) error {
				statement, err := registry.Identity(cmd.Context())
				if err != nil {
					return err
				}
				report := reportIdentity(statement, append(args, "NAME")[0])
				return printResult(cmd.OutOrStdout(), report, asJSON, report.details())
			})
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	connection.addFlags(cmd)
	return cmd
}

func reportIdentity(s identity.Statement, name string) identityReport {
	report := identityReport{
		ID: s.ID, URL: s.URL, Zone: s.Zone, TrustAnchors: s.TrustAnchors,
		Register: fmt.Sprintf("nandad register %s --kind registry --id %s --endpoint %s", shellWord(name), s.ID, shellWord(s.URL)),
	}
	for _, key := range s.Keys {
		report.Keys = append(report.Keys, key.String())
	}
	for _, der := range s.CAs {
		report.CAs = append(report.CAs, fmt.Sprintf("%x", sha256.Sum256(der)))
	}
	return report
}

func (r identityReport) details() []detail {
	details := []detail{{"ID", r.ID}, {"URL", r.URL}, {"Zone", r.Zone}}
	for _, key := range r.Keys {
		details = append(details, detail{"Signing key", key})
	}
	for _, anchor := range r.TrustAnchors {
		details = append(details, detail{"Trust anchor", strings.Join(strings.Fields(anchor), " ")})
	}
	for _, digest := range r.CAs {
		details = append(details, detail{"CA SHA-256", digest})
	}
	return append(details, detail{"Point to it", r.Register})
}
