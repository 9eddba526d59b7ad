package main

import (
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/nandad/nandad/client"
	"github.com/nandad/nandad/wire/api"
)

func newResolveCommand() *cobra.Command {
	var (
		connection      connection
		asJSON, private bool
	)
	cmd := &cobra.Command{
		Use:   "resolve NAME",
		Short: "Look an agent up in DNS and verify its record",
		Long: `Look an agent up in DNS and verify its record.

The record must name the agent, be unexpired and carry the signature of a key
listed at _keys. With a trust anchor, which a data folder supplies, DNSSEC must
also vouch for the record and the key, or for the agent's absence.

With --server and no --dns, the queries go over HTTPS.`,
		Example: `  nandad resolve @acme:shop
  nandad resolve @acme:shop --json --dns 192.0.2.53 --trust-anchor trust-anchor`,
		Args: oneArgument,
		RunE: func(cmd *cobra.Command, args []string) error {
			return connection.run(func(registry *client.Client) error {
				addr, err := registry.LookupAddr(cmd.Context(), args[0])
				if err != nil {
					return err
				}
				found := newResolution(addr)
				if private {
					if addr.Private == "" {
						return fmt.Errorf("%s has no private facts URL", addr.Name)
					}
					// The signed line holds the other URLs too.
					found.FactsURL, found.AdaptiveRouterURL, found.Endpoint, found.TXT = "", "", "", ""
				}
				return found.print(cmd.OutOrStdout(), asJSON)
			})
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	cmd.Flags().BoolVar(&private, "private", false, "give only the private facts URL, and fail if the agent has none")
	connection.addLookupFlags(cmd)
	return cmd
}

// A resolution is the output of resolve.
type resolution struct {
	api.Agent
	Expires time.Time `json:"expires"`
	KeyID   string    `json:"key_id"`
	// Verified is true in all output, since a failed check is an error.
	Verified bool `json:"verified"`
	DNSSEC   bool `json:"dnssec"`
}

func newResolution(addr client.Addr) resolution {
	spec := api.Spec{
		AgentID:           addr.ID,
		FactsURL:          addr.Facts,
		PrivateFactsURL:   addr.Private,
		AdaptiveRouterURL: addr.Router,
		Endpoint:          addr.Endpoint,
		Kind:              addr.Kind,
		TTL:               new(uint32(addr.TTL / time.Second)),
		Sunset:            addr.Sunset,
		Replacement:       addr.Replacement,
	}
	return resolution{
		Agent:    api.Agent{Name: addr.Name, DNSName: addr.DNSName, Spec: spec, Seq: addr.Seq, TXT: addr.String()},
		Expires:  addr.Expires,
		KeyID:    addr.KeyID,
		Verified: true,
		DNSSEC:   addr.DNSSEC,
	}
}

func (r resolution) print(w io.Writer, asJSON bool) error {
	if asJSON {
		return printJSON(w, r)
	}
	dnssec := "not checked: no trust anchor, so the key is taken on the server's word"
	if r.DNSSEC {
		dnssec = "validated from the trust anchor"
	}
	return printDetails(w, append(agentDetails(r.Agent),
		detail{"Signature", fmt.Sprintf("verified with key %s; valid until %s", r.KeyID, timestamp(r.Expires))},
		detail{"DNSSEC", dnssec}))
}
