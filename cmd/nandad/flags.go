package main

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// must panics at a mistake in setting commands up, which any run would show.
func must(err error) {
	if err != nil {
		panic(err)
	}
}

// oneArgument accepts exactly one argument, and otherwise shows the usage line.
func oneArgument(cmd *cobra.Command, args []string) error {
	if len(args) != 1 {
		return fmt.Errorf("want one argument, not %d: %s", len(args), cmd.UseLine())
	}
	return nil
}

// twoArguments is oneArgument for two.
func twoArguments(cmd *cobra.Command, args []string) error {
	if len(args) != 2 {
		return fmt.Errorf("want two arguments, not %d: %s", len(args), cmd.UseLine())
	}
	return nil
}

// newGroup returns a command that only holds others. Without a RunE, cobra
// would answer a mistyped one with help and success.
func newGroup(name, short string, commands ...*cobra.Command) *cobra.Command {
	group := &cobra.Command{Use: name, Short: short, Args: cobra.NoArgs, RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() }}
	group.AddCommand(commands...)
	return group
}

// allowDashedID lets an argument be an id in base64url of this length, of which
// one in 64 starts with a dash and would be taken for a flag.
func allowDashedID(cmd *cobra.Command, length int) *cobra.Command {
	checkArgs, run, flags := cmd.Args, cmd.RunE, cmd.Flags()
	named := func(arg string) *pflag.Flag {
		name, _, _ := strings.Cut(strings.TrimPrefix(arg, "--"), "=")
		return flags.Lookup(name)
	}
	cmd.DisableFlagParsing, cmd.Args = true, cobra.ArbitraryArgs
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		var ids, rest []string
		for i, arg := range args {
			isValue := i > 0 && strings.HasPrefix(args[i-1], "--") && !strings.Contains(args[i-1], "=") &&
				named(args[i-1]) != nil && named(args[i-1]).NoOptDefVal == ""
			if len(arg) == length && arg[0] == '-' && named(arg) == nil && !isValue {
				ids = append(ids, arg)
			} else {
				rest = append(rest, arg)
			}
		}
		if err := flags.Parse(rest); err != nil {
			return err
		}
		if flags.Changed("help") {
			return cmd.Help()
		}
		args, cmd.DisableFlagParsing = append(flags.Args(), ids...), false
		if err := cmp.Or(checkArgs(cmd, args), cmd.ValidateRequiredFlags(), cmd.ValidateFlagGroups()); err != nil {
			return err
		}
		return run(cmd, args)
	}
	return cmd
}

// anyFile completes file names. MarkFlagFilename does so only when it is given
// extensions, because the root command turns files off.
var anyFile = cobra.FixedCompletions(nil, cobra.ShellCompDirectiveDefault)

// completeFrom offers values for a flag.
func completeFrom(cmd *cobra.Command, flag string, values ...string) {
	must(cmd.RegisterFlagCompletionFunc(flag, cobra.FixedCompletions(values, cobra.ShellCompDirectiveNoFileComp)))
}

// checkChoice refuses a value that is none of choices.
func checkChoice(what, value string, choices []string) error {
	if !slices.Contains(choices, value) {
		return fmt.Errorf("%s must be %s, not %q", what, strings.Join(choices, " or "), value)
	}
	return nil
}

// nonEmpty is a string flag for which "" is a mistake, such as an unset shell
// variable, and must not mean the default daemon or no trust anchor.
type nonEmpty string

func (s *nonEmpty) String() string { return string(*s) }
func (s *nonEmpty) Type() string   { return "string" }

func (s *nonEmpty) Set(value string) error {
	if value == "" {
		return errors.New("it is empty")
	}
	*s = nonEmpty(value)
	return nil
}

// seconds is a flag that takes 300, 5m, 1h30m or 90d.
type seconds uint32

func (s *seconds) String() string { return strconv.FormatUint(uint64(*s), 10) }
func (s *seconds) Type() string   { return "duration" }

func (s *seconds) Set(value string) error {
	duration, err := time.ParseDuration(value)
	if n, plainErr := strconv.ParseUint(value, 10, 32); plainErr == nil {
		duration, err = time.Duration(n)*time.Second, nil
	} else if days, daysErr := strconv.ParseUint(strings.TrimSuffix(value, "d"), 10, 16); daysErr == nil {
		duration, err = time.Duration(days)*24*time.Hour, nil
	}
	if err != nil || duration < 0 || duration%time.Second != 0 || duration/time.Second > math.MaxUint32 {
		return errors.New("want whole seconds, such as 300, 5m, 12h or 90d")
	}
	*s = seconds(duration / time.Second)
	return nil
}

// ifGiven returns value if the flag was on the command line, else nil.
func ifGiven[T any](flags *pflag.FlagSet, name string, value *T) *T {
	if !flags.Changed(name) {
		return nil
	}
	return value
}
