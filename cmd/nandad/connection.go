package main

import (
	"crypto/x509"
	"errors"
	"fmt"
	"net/http"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/nandad/nandad/client"
	"github.com/nandad/nandad/conf"
	"github.com/nandad/nandad/wire/api"
)

const (
	tokenVariable = "NANDAD_TOKEN"
	maxTokenFile  = 16 << 10
	maxCAFile     = 4 << 20
)

// A connection is the flags that say which daemon a command talks to.
//
// With --server or --dns, a data folder is read only if --data names it, so
// that a local admin token never goes to another registry by accident.
// Any other flag overrides what the folder says. With --cert-dir no token is sent,
// so the command has the agent's rights and no more.
type connection struct {
	data, server, ca       string
	token, tokenFile       string
	view                   string
	insider                bool
	certDir, socks5        string
	dns, zone, trustAnchor string
	relay                  string
}

// addFlags adds the flags that every client command has.
func (c *connection) addFlags(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.Var((*nonEmpty)(&c.data), "data", "data `folder` of a daemon on this machine (default $NANDAD_DATA or ~/.nandad)")
	flags.Var((*nonEmpty)(&c.server), "server", "https `URL` of a remote daemon")
	flags.Var((*nonEmpty)(&c.ca), "ca", "PEM `file` that vouches for the server (default: the system's roots)")
	flags.Var((*nonEmpty)(&c.socks5), "socks5", "`host:port` of a SOCKS5 proxy, such as Tor, for every connection and name")
	must(cmd.MarkFlagDirname("data"))
	must(cmd.RegisterFlagCompletionFunc("ca", anyFile))
}

// addAdminFlags adds the flags of a command that may need a credential.
func (c *connection) addAdminFlags(cmd *cobra.Command) {
	c.addFlags(cmd)
	c.addTokenFlags(cmd)
	c.addCertFlag(cmd)
	cmd.MarkFlagsMutuallyExclusive("token", "cert-dir")
	cmd.MarkFlagsMutuallyExclusive("token-file", "cert-dir")
}

func (c *connection) addCertFlag(cmd *cobra.Command) {
	cmd.Flags().Var((*nonEmpty)(&c.certDir), "cert-dir", "`folder` with the cert.pem, key.pem and ca.pem of the agent to act as")
	must(cmd.MarkFlagDirname("cert-dir"))
}

// addInsiderFlag is for a command that looks agents up. It follows any addCertFlag.
func (c *connection) addInsiderFlag(cmd *cobra.Command) {
	cmd.Flags().BoolVar(&c.insider, "insider", false, "present the certificate of --cert-dir in look-ups, for a view that admits by it")
	if cmd.Flags().Lookup("cert-dir") == nil {
		c.addCertFlag(cmd)
		cmd.MarkFlagsRequiredTogether("insider", "cert-dir")
	}
}

func (c *connection) addViewFlag(cmd *cobra.Command, usage string) {
	cmd.Flags().Var((*nonEmpty)(&c.view), "view", usage)
}

// requireCert is addCertFlag for a command that only an agent can run.
func (c *connection) requireCert(cmd *cobra.Command) {
	c.addCertFlag(cmd)
	must(cmd.MarkFlagRequired("cert-dir"))
}

func (c *connection) addTokenFlags(cmd *cobra.Command) {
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

// addRelayFlag follows addLookupFlags, for a command that needs no credential.
func (c *connection) addRelayFlag(cmd *cobra.Command) {
	cmd.Flags().Var((*nonEmpty)(&c.relay), "relay", "`URL` of an Oblivious HTTP relay to ask the registry through; needs a trust anchor, and --ca is then the relay's")
	cmd.MarkFlagsMutuallyExclusive("relay", "server")
	cmd.MarkFlagsMutuallyExclusive("relay", "dns")
}

// run calls use with a client, and adds to its error what to do about it.
func (c *connection) run(use func(*client.Client) error) error {
	config, err := c.config()
	if err != nil {
		return c.explain(err)
	}
	return c.explain(withClient(config, func(registry *client.Client) error { return use(registry.InView(c.view)) }))
}

func withClient(config client.Config, use func(*client.Client) error) error {
	registry, err := client.New(config)
	if err != nil {
		return err
	}
	defer registry.Close()
	return use(registry)
}

func (c *connection) remote() bool { return c.server != "" || c.dns != "" || c.relay != "" }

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
	if config.SOCKS5 = c.socks5; c.remote() {
		config.Server, config.DNS = c.server, c.dns
	}
	if c.relay != "" {
		config.Relay, config.CA = c.relay, nil // The registry must not vouch for the relay.
	}
	if c.zone != "" {
		config.Zone = c.zone
	}
	if c.ca != "" {
		if config.CA, err = readText(c.ca, maxCAFile); err != nil {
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
	if c.certDir != "" {
		return c.asAgent(config)
	}
	config.Token, err = c.chooseToken(config.Token)
	return config, err
}

func (c *connection) asAgent(config client.Config) (client.Config, error) {
	agent, err := client.AgentConfig(c.certDir)
	config.Token, config.Certificate, config.Key, config.Insider = "", agent.Certificate, agent.Key, c.insider
	if config.CA == nil {
		config.CA = agent.CA
	}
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
		token, err := readToken(c.tokenFile)
		if err != nil {
			return "", fmt.Errorf("--token-file: %w", err)
		}
		return token, nil
	case os.Getenv(tokenVariable) != "":
		return strings.TrimSpace(os.Getenv(tokenVariable)), nil
	}
	return fromFolder, nil
}

// readToken refuses an empty file, which must not mean acting as nobody.
func readToken(path string) (string, error) {
	content, err := readText(path, maxTokenFile)
	if err != nil {
		return "", err
	}
	token := strings.TrimSpace(string(content))
	if token == "" || strings.ContainsFunc(token, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return "", fmt.Errorf("%s must hold a token and nothing else: one word of printable ASCII", path)
	}
	return token, nil
}

// readText returns a file in UTF-8, whatever its byte-order mark says it is in.
func readText(path string, limit int) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return readAtMost(transform.NewReader(file, unicode.BOMOverride(transform.Nop)), path, limit)
}

func (c *connection) explain(err error) error {
	if errors.Is(err, client.ErrUnreachable) && !c.remote() && c.socks5 == "" {
		return fmt.Errorf("%w; the daemon is not running: start it with `nandad serve --data %s`", err, c.folder())
	}
	if _, untrusted := errors.AsType[x509.UnknownAuthorityError](err); untrusted && c.relay != "" {
		return fmt.Errorf("%w; give the relay's CA with --ca", err)
	} else if untrusted && c.remote() {
		return fmt.Errorf("%w; give the daemon's ca.pem with --ca", err)
	}
	if refusal, ok := errors.AsType[*api.Error](err); ok && refusal.Code == http.StatusUnauthorized && c.certDir == "" {
		return fmt.Errorf("%w; the token is taken from --token or --token-file, else $%s, else the data folder", err, tokenVariable)
	}
	return err
}
