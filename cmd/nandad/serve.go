package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	stdlog "log"
	"log/slog"
	"net"
	"net/http"

	"github.com/spf13/cobra"

	"github.com/nandad/nandad/client"
	"github.com/nandad/nandad/cmd/nandad/internal/tuning"
	"github.com/nandad/nandad/conf"
	"github.com/nandad/nandad/server"
	"github.com/nandad/nandad/wire/api"
)

type serveFlags struct {
	settingsFlags
	https    string
	dns, dot []string
	workers  int
	demo     bool
}

func newServeCommand() *cobra.Command {
	var f serveFlags
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Run the daemon",
		Long: `Run the daemon until it is interrupted. The first start creates the data folder
and its keys. Flags override the settings file.`,
		Example: `  nandad serve --demo
  nandad serve --dns 127.0.0.1:5300 --dns '[::1]:5300'
  nandad serve --config /etc/nandad/nandad.toml`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			settings, err := f.settings(cmd)
			if err != nil {
				return err
			}
			return serve(cmd, settings, f.demo)
		},
	}
	flags, defaults := cmd.Flags(), conf.Default()
	f.add(cmd)
	flags.StringSliceVar(&f.dns, "dns", defaults.DNS.Listen, "`address` for DNS over UDP and TCP; may be repeated")
	flags.StringSliceVar(&f.dot, "dot", nil, "`address` for DNS over TLS; may be repeated")
	flags.StringVar(&f.https, "https", defaults.HTTPS.Listen, "`address` for HTTPS")
	flags.IntVar(&f.workers, "workers", 0, "`number` of UDP workers for each address (default one for each core)")
	flags.BoolVar(&f.demo, "demo", false, "register example agents, and connect to nothing but loopback")
	return cmd
}

func (f *serveFlags) settings(cmd *cobra.Command) (settings conf.Settings, err error) {
	if settings, err = f.load(); err != nil {
		return settings, err
	}
	given := cmd.Flags().Changed
	if given("dns") {
		settings.DNS.Listen = f.dns
	}
	if given("dot") {
		settings.DNS.TLSListen = f.dot
	}
	if given("https") {
		settings.HTTPS.Listen = f.https
	}
	if given("workers") {
		settings.DNS.Workers = f.workers
	}
	if f.demo && settings.Subtree != "" {
		return settings, errors.New("--demo registers agents all over the zone, so it cannot go with the setting subtree")
	}
	if f.demo {
		settings.Outbound.Mode = "loopback"
	}
	return settings, settings.Check()
}

func serve(cmd *cobra.Command, settings conf.Settings, demo bool) error {
	log := newLogger(cmd.ErrOrStderr(), settings.Log)
	// net/http quotes to this logger the stray bytes that a peer sends.
	stdlog.SetOutput(io.Discard)
	tuning.Apply(cmd.Context(), settings.DNS)
	daemon, err := server.Start(settings, log)
	if err != nil {
		return err
	}
	listeners, example := daemon.Listeners(), "_registry."+settings.Apex()
	if demo {
		if example, err = registerExamples(cmd.Context(), settings); err != nil {
			return errors.Join(fmt.Errorf("registering the example agents: %w", err), daemon.Close())
		}
	}
	log.Info("serving", "version", buildVersion(), "zone", settings.Apex(), "dns", listeners.DNS, "https", listeners.HTTPS, "data", settings.Data)
	host, port, _ := net.SplitHostPort(listeners.DNS[0])
	fmt.Fprintf(cmd.OutOrStdout(), "nandad is ready. Try:\n\n  dig @%s -p %s %s TXT +short\n\n", host, port, example)

	<-cmd.Context().Done()
	log.Info("stopping")
	return daemon.Close()
}

func newLogger(out io.Writer, settings conf.Log) *slog.Logger {
	options := &slog.HandlerOptions{Level: settings.Level}
	if settings.Format == "json" {
		return slog.New(slog.NewJSONHandler(out, options))
	}
	return slog.New(slog.NewTextHandler(out, options))
}

// registerExamples leaves alone any that the user has changed since an earlier
// run, and returns a name that has a TXT record.
func registerExamples(ctx context.Context, settings conf.Settings) (string, error) {
	config, err := client.LocalConfig(settings.Data)
	if err != nil {
		return "", err
	}
	registry, err := client.New(config)
	if err != nil {
		return "", err
	}
	defer registry.Close()
	var answering []string
	for _, write := range conf.ExampleAgents() {
		write.IfSeq = new(uint64(0))
		agent, err := registry.Write(ctx, write)
		if refusal, ok := errors.AsType[*api.Error](err); ok && refusal.Code == http.StatusPreconditionFailed {
			agent, err = registry.Agent(ctx, write.Name)
		}
		if err != nil {
			return "", err
		}
		if agent.TXT != "" {
			answering = append(answering, agent.DNSName)
		}
	}
	return append(answering, "_registry."+settings.Apex())[0], nil
}
