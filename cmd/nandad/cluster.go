package main

import (
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/nandad/nandad/client"
	"github.com/nandad/nandad/conf"
	"github.com/nandad/nandad/server"
	"github.com/nandad/nandad/wire/api"
	"github.com/nandad/nandad/zone"
)

func newClusterCommand() *cobra.Command {
	return newGroup("cluster", "Run one registry on many machines",
		newClusterStatusCommand(), newClusterSnapshotCommand(), newClusterInitCommand(), newClusterLeaveCommand(),
		newClusterKeyCommand(), newEdgeKeyCommand())
}

func newClusterStatusCommand() *cobra.Command {
	var connection connection
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show a node's role and lag, and fail if it is out of step",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return connection.run(func(registry *client.Client) error {
				node, err := registry.Node(cmd.Context())
				if err == nil && asJSON {
					err = printJSON(cmd.OutOrStdout(), node)
				} else if err == nil {
					err = printNode(cmd.OutOrStdout(), node)
				}
				if err == nil && !node.Current {
					err = fmt.Errorf("the node is out of step: %s", node.Problem)
				}
				return err
			})
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	connection.addFlags(cmd)
	return cmd
}

func printNode(w io.Writer, node api.Node) error {
	table := newTable(w)
	fmt.Fprintf(table, "role\t%s\nchanges\t%d\n", printable(string(node.Role)), node.Seq)
	if node.Cluster != "" {
		fmt.Fprintf(table, "cluster\t%s\nposition\t%d, %d behind\n", printable(node.Cluster), node.Position, node.Behind)
		fmt.Fprintf(table, "lag\t%.1f s\nleading\t%t\n", node.LagSeconds, node.Leading)
	}
	return table.Flush()
}

func newClusterSnapshotCommand() *cobra.Command {
	return reporting(&cobra.Command{
		Use:   "snapshot",
		Short: "Store a snapshot now, and trim the log to the one before",
		Args:  cobra.NoArgs,
	}, func(cmd *cobra.Command, registry *client.Client, _ []string) (api.Node, error) {
		return registry.Snapshot(cmd.Context())
	}, printNode)
}

func newClusterInitCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "init",
		Short: "Move a single registry's data into a new cluster",
		Long: `Move the registry in a data folder, keys included, into the cluster that the
settings name. Stop the daemon first, and then start it with the same settings.`,
		Example: "  nandad cluster init --config /etc/nandad/nandad.toml",
		Args:    cobra.NoArgs,
	}
	return withSettings(cmd, func(settings conf.Settings) error {
		if err := server.FoundCluster(cmd.Context(), settings, newLogger(cmd.ErrOrStderr(), settings.Log)); err != nil {
			return err
		}
		_, err := fmt.Fprintf(cmd.OutOrStdout(), "%s is a node of cluster %s. Others join with its key and an empty data folder.\n", settings.Data, settings.Cluster.Name)
		return err
	})
}

func newClusterLeaveCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "leave",
		Short: "Make a stopped node's data folder a single registry",
		Long: `Make a stopped node's data folder a single registry. It keeps the cluster's keys,
so stop the other nodes first: two registries with one ledger would be a fork.`,
		Args: cobra.NoArgs,
	}
	return withSettings(cmd, func(settings conf.Settings) error {
		if err := zone.Leave(settings); err != nil {
			return err
		}
		_, err := fmt.Fprintf(cmd.OutOrStdout(), "%s is a single registry. Start it without cluster.nats_url.\n", settings.Data)
		return err
	})
}

func newClusterKeyCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "new-key FILE",
		Short: "Make the key for a cluster that is yet to start",
		Args:  oneArgument,
		RunE:  func(_ *cobra.Command, args []string) error { return createSecret(args[0], zone.NewClusterKey()) },
	}
}

func newEdgeKeyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "edge-key FILE",
		Short: "Derive from a full node's key the one for read-only edge nodes",
		Args:  oneArgument,
	}
	return withSettings(cmd, func(settings conf.Settings) error {
		key, err := zone.EdgeKey(settings)
		if err != nil {
			return err
		}
		return createSecret(cmd.Flags().Arg(0), key)
	})
}

// createSecret never replaces a file.
func createSecret(path string, content []byte) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	_, err = file.Write(content)
	return errors.Join(err, file.Sync(), file.Close())
}
