package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/nandad/nandad/client"
	"github.com/nandad/nandad/wire/api"
)

var abuseVerdicts = []string{string(api.AbuseInvestigating), string(api.AbuseResolved), string(api.AbuseDismissed)}

func newAbuseCommand() *cobra.Command {
	return newGroup("abuse", "Report an agent to the operator, and review reports",
		newAbuseReportCommand(), newAbuseListCommand(), newAbuseReviewCommand())
}

func newAbuseReportCommand() *cobra.Command {
	var (
		connection      connection
		reason, details string
		asJSON          bool
	)
	cmd := &cobra.Command{
		Use:     "report NAME",
		Short:   "Report an agent; this needs a log-in",
		Example: `  nandad abuse report @acme:shop --reason impersonation --details "It uses our name."`,
		Args:    oneArgument,
		RunE: func(cmd *cobra.Command, args []string) error {
			return connection.run(func(registry *client.Client) error {
				report, err := registry.ReportAbuse(cmd.Context(), args[0], reason, details)
				if err != nil {
					return err
				}
				return printResult(cmd.OutOrStdout(), report, asJSON, reportDetails(report))
			})
		},
	}
	cmd.Flags().StringVar(&reason, "reason", "", "what is wrong, in a few words")
	cmd.Flags().StringVar(&details, "details", "", "what the operator needs in order to check it")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	must(cmd.MarkFlagRequired("reason"))
	connection.addAdminFlags(cmd)
	return cmd
}

func newAbuseListCommand() *cobra.Command {
	var (
		list   listing
		status string
	)
	cmd := list.addFlags(&cobra.Command{
		Use:     "list",
		Short:   "List reports, newest first (operator)",
		Example: "  nandad abuse list --status open",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return list.run(func(registry *client.Client) error {
				reports, err := registry.AbuseReports(cmd.Context(), api.AbuseStatus(status), list.limit)
				if err != nil {
					return err
				}
				defer list.noteLimit(cmd, len(reports))
				if list.asJSON {
					return printJSON(cmd.OutOrStdout(), api.AbuseReports{Reports: reports, Count: len(reports)})
				}
				if len(reports) == 0 {
					fmt.Fprintln(cmd.ErrOrStderr(), "No report matches.")
				}
				for i, report := range reports {
					if i > 0 {
						fmt.Fprintln(cmd.OutOrStdout())
					}
					if err := printDetails(cmd.OutOrStdout(), reportDetails(report)); err != nil {
						return err
					}
				}
				return nil
			})
		},
	})
	cmd.Flags().StringVar(&status, "status", "", "only those that are open, investigating, resolved or dismissed")
	completeFrom(cmd, "status", append([]string{string(api.AbuseOpen)}, abuseVerdicts...)...)
	return cmd
}

func newAbuseReviewCommand() *cobra.Command {
	var (
		connection   connection
		status, note string
		asJSON       bool
	)
	cmd := &cobra.Command{
		Use:   "review ID",
		Short: "Take up, resolve or dismiss a report (operator)",
		Long: `Take up, resolve or dismiss a report.

This does nothing to the agent: suspend and revoke do.`,
		Example: `  nandad abuse review 019c9e5e-7a3b-7c41-8d52-3f6e1a2b4c5d --status resolved --note "Suspended."`,
		Args:    oneArgument,
		RunE: func(cmd *cobra.Command, args []string) error {
			return connection.run(func(registry *client.Client) error {
				report, err := registry.ReviewAbuse(cmd.Context(), args[0], api.AbuseStatus(status), note)
				if err != nil {
					return err
				}
				return printResult(cmd.OutOrStdout(), report, asJSON, reportDetails(report))
			})
		},
	}
	cmd.Flags().StringVar(&status, "status", "", "investigating, resolved or dismissed")
	cmd.Flags().StringVar(&note, "note", "", "what was found or done")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	must(cmd.MarkFlagRequired("status"))
	completeFrom(cmd, "status", abuseVerdicts...)
	connection.addAdminFlags(cmd)
	return cmd
}

func reportDetails(r api.AbuseReport) []detail {
	agent := r.AgentName
	if r.AgentGone {
		agent += " (gone; any agent of this name is another)"
	}
	return []detail{
		{"Report", r.ID},
		{"Agent", agent},
		{"Status", string(r.Status)},
		{"Filed", timestamp(r.Created)},
		{"Reporter", r.Reporter},
		{"Reason", r.Reason},
		{"Details", r.Details},
		{"Closed", timestamp(r.Resolved)},
		{"Note", r.Note},
	}
}
