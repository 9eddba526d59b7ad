package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/google/renameio/v2"
	"github.com/spf13/cobra"

	"github.com/nandad/nandad/client"
)

func newExportCommand() *cobra.Command {
	var (
		connection     connection
		format, output string
	)
	formats := []string{string(client.ExportJSONL), string(client.ExportZone)}
	cmd := &cobra.Command{
		Use:   "export",
		Short: "Write every agent out, as JSON Lines or as a zone file",
		Long: `Write every agent out.

jsonl has the agents in every status, and import reads it back. zone has what
is in DNS, as a zone file that Knot and NSD load.`,
		Example: `  nandad export -o agents.jsonl
  nandad export --format zone -o agent.zone`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := checkChoice("--format", format, formats); err != nil {
				return err
			}
			return connection.run(func(registry *client.Client) error {
				return writeOutput(cmd, output, func(w io.Writer) error { return registry.Export(cmd.Context(), w, client.ExportFormat(format)) })
			})
		},
	}
	output = "-"
	cmd.Flags().StringVar(&format, "format", formats[0], "`format`: jsonl or zone")
	cmd.Flags().VarP((*nonEmpty)(&output), "output", "o", "`file` to write; it changes only if the export is complete")
	completeFrom(cmd, "format", formats...)
	must(cmd.RegisterFlagCompletionFunc("output", anyFile))
	connection.addViewFlag(cmd, "`name` of the view whose zone file to write")
	connection.addAdminFlags(cmd)
	return cmd
}

// writeOutput writes to the file that an -o flag names.
func writeOutput(cmd *cobra.Command, path string, write func(io.Writer) error) error {
	if path == "-" || path == "/dev/stdout" {
		return write(cmd.OutOrStdout())
	}
	return replaceFile(path, write)
}

// replaceFile gives path the whole of what write writes, or leaves it alone.
func replaceFile(path string, write func(io.Writer) error) error {
	return replaceWith(path, write, renameio.WithPermissions(0o666), renameio.WithExistingPermissions())
}

// replacePrivate is replaceFile for a file that only its owner may read, whoever
// could before.
func replacePrivate(path string, content []byte) error {
	return replaceWith(path, func(w io.Writer) error {
		_, err := w.Write(content)
		return err
	}, renameio.WithStaticPermissions(0o600))
}

func replaceWith(path string, write func(io.Writer) error, permissions ...renameio.Option) error {
	// A rename would replace a device, a pipe or a link with a plain file.
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		file, err := os.OpenFile(path, os.O_WRONLY, 0)
		if err != nil {
			return err
		}
		return errors.Join(write(file), file.Close())
	}
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	file, err := renameio.NewPendingFile(path, append(permissions, renameio.WithTempDir(filepath.Dir(path)))...)
	if err != nil {
		return fmt.Errorf("cannot write %s: %w", path, err)
	}
	// After a success there is nothing to clean up; after a failure, that
	// error matters more.
	defer func() { _ = file.Cleanup() }()
	if err := write(file); err != nil {
		return err
	}
	return file.CloseAtomicallyReplace()
}
