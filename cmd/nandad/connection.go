package main

import (
	"crypto/x509"
	"errors"
	"fmt"
	"net/http"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/nandad/nandad/client"
	"github.com/nandad/nandad/conf"
	"github.com/nandad/nandad/wire/api"
)

const tokenVariable = "NANDAD_TOKEN"

// A connection is the flags that say which daemon a command talks to.
//
// With --server or --dns, a data folder is read only if --data names it, so
// that a local admin token never goes to another registry by accident.
// Any other flag overrides what the folder says.
type connection struct {
	data, server, ca       string
	token, tokenFile       string
	dns, zone, trustAnchor string
}

// addFlags adds the flags that every client command has.
func (c *connection) addFlags(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.Var((*nonEmpty)(&c.data), "data", "data `folder` of a daemon on this machine (default $NANDAD_DATA or ~/.nandad)")
	flags.Var((*nonEmpty)(&c.server), "server", "https `URL` of a remote daemon")
	flags.Var((*nonEmpty)(&c.ca), "ca", "PEM `file` that vouches for the server (default: the system's roots)")
	must(cmd.MarkFlagDirname("data"))
	must(cmd.RegisterFlagCompletionFunc("ca", anyFile))
}

// addAdminFlags adds the flags of a command that may need the token.
func (c *connection) addAdminFlags(cmd *cobra.Command) {
	c.addFlags(cmd)
	flags := cmd.Flags()
	flags.Var((*nonEmpty)(&c.token), "token", "bearer `token`; other users can see it, so prefer --token-file or $"+tokenVariable)
	flags.Var((*nonEmpty)(&c.tokenFile), "token-file", "`file` that holds the bearer token")
	must(cmd.RegisterFlagCompletionFunc("token-file", anyFile))
	cmd.MarkFlagsMutuallyExclusive("token", "token-file")
}

// addLookupFlags adds the flags of a command that asks DNS.
func (c *connection) addLookupFlags(cmd *cobra.Command) {
	c.addFlags(cmd)
	flags := cmd.Flags()
	flags.Var((*nonEmpty)(&c.dns), "dns", "`address` of the daemon's DNS listener, or of a resolver that reaches it")
	flags.Var((*nonEmpty)(&c.zone), "zone", "`name` of the registry's zone (default: the trust anchor's, the server's, or agent)")
	flags.Var((*nonEmpty)(&c.trustAnchor), "trust-anchor", "`file` of DS records to validate DNSSEC from")
	must(cmd.RegisterFlagCompletionFunc("trust-anchor", anyFile))
}

// run calls use with a client, and adds to its error what to do about it.
func (c *connection) run(use func(*client.Client) error) error {
	config, err := c.config()
	if err != nil {
		return c.explain(err)
	}
	registry, err := client.New(config)
	if err != nil {
		return err
	}
	defer registry.Close()
	return c.explain(use(registry))
}

func (c *connection) remote() bool { return c.server != "" || c.dns != "" }

func (c *connection) folder() string {
	if c.data != "" || c.remote() {
		return c.data
	}
	return conf.Default().Data
}

func (c *connection) config() (client.Config, error) {
	config, err := c.folderConfig()
	if err != nil {
		return config, err
	}
	if c.remote() {
		config.Server, config.DNS = c.server, c.dns
	}
	if c.zone != "" {
		config.Zone = c.zone
	}
	if c.ca != "" {
		if config.CA, err = os.ReadFile(c.ca); err != nil {
			return config, fmt.Errorf("--ca: %w", err)
		}
	}
	if c.trustAnchor != "" {
		anchor, err := os.ReadFile(c.trustAnchor)
		if err != nil {
			return config, fmt.Errorf("--trust-anchor: %w", err)
		}
		config.TrustAnchors = []string{string(anchor)}
	}
	config.Token, err = c.chooseToken(config.Token)
	return config, err
}

func (c *connection) folderConfig() (client.Config, error) {
	if c.folder() == "" {
		if c.remote() {
			return client.Config{}, nil
		}
		return client.Config{}, errors.New("there is no home folder to look in: give --data or --server")
	}
	config, err := client.LocalConfig(c.folder())
	if c.remote() && errors.Is(err, client.ErrUnreachable) {
		// A mistyped folder must not pass for a zone without DNSSEC.
		if config.CA == nil && config.TrustAnchors == nil {
			return config, fmt.Errorf("%s is not a data folder: it has neither ca.pem nor trust-anchor", c.data)
		}
		return config, nil
	}
	return config, err
}

func (c *connection) chooseToken(fromFolder string) (string, error) {
	switch {
	case c.token != "":
		return c.token, nil
	case c.tokenFile != "":
		token, err := os.ReadFile(c.tokenFile)
		if err != nil {
			return "", fmt.Errorf("--token-file: %w", err)
		}
		return strings.TrimSpace(string(token)), nil
	case os.Getenv(tokenVariable) != "":
		return strings.TrimSpace(os.Getenv(tokenVariable)), nil
	}
	return fromFolder, nil
}

func (c *connection) explain(err error) error {
	if errors.Is(err, client.ErrUnreachable) && !c.remote() {
		return fmt.Errorf("%w; the daemon is not running: start it with `nandad serve --data %s`", err, c.folder())
	}
	if _, untrusted := errors.AsType[x509.UnknownAuthorityError](err); untrusted && c.remote() {
		return fmt.Errorf("%w; give the daemon's ca.pem with --ca", err)
	}
	if refusal, ok := errors.AsType[*api.Error](err); ok && refusal.Code == http.StatusUnauthorized {
		return fmt.Errorf("%w; the token is taken from --token or --token-file, else $%s, else the data folder", err, tokenVariable)
	}
	return err
}
