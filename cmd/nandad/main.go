// Command nandad is a DNS server and registry for AI agents, and its client.
package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	// A second signal ends a shutdown that hangs.
	context.AfterFunc(ctx, stop)
	if err := newRootCommand().ExecuteContext(ctx); err != nil {
		fmt.Fprintln(os.Stderr, errorLine(err))
		os.Exit(1)
	}
}

func newRootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "nandad",
		Short: "A DNS server and registry for AI agents",
		Example: `  nandad serve
  nandad register @acme:shop --facts-url https://acme.example/facts.json
  nandad resolve @acme:shop`,
		Version:       buildVersion(),
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	root.AddCommand(
		newServeCommand(),
		newClusterCommand(),
		newRelayCommand(),
		newRegisterCommand(),
		newShowCommand(),
		newIdentityCommand(),
		newResolveCommand(),
		newRouteCommand(),
		newEndpointsCommand(),
		newSearchCommand(),
		newImportCommand(),
		newExportCommand(),
		newBackupCommand(),
		newRestoreBackupCommand(),
		newCheckCommand(),
		newCompactCommand(),
		newDoctorCommand(),
		newRolloverCommand(),
		newForwarderCommand(),
		newFactsCommand(),
		newKeyCommand(),
		newAttestCommand(),
		newDiscloseCommand(),
		newAccountCommand(),
		newAbuseCommand(),
		newWatchCommand(),
		newClaimCommand(),
		newNamespaceCommand(),
		newDelegateCommand(),
		newCertCommand(),
		newAPIKeyCommand(),
		newTokenCommand(),
		newCallCommand(),
		newMCPCommand(),
		newAuditCommand(),
		newFederationCommand(),
		newVersionCommand(),
	)
	root.AddCommand(newLifecycleCommands()...)
	// Only the arguments and flags that ask for files complete to them.
	root.CompletionOptions.SetDefaultShellCompDirective(cobra.ShellCompDirectiveNoFileComp)
	return root
}
