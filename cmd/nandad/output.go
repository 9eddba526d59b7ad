package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"regexp"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"
	"unicode"

	"golang.org/x/term"

	"github.com/nandad/nandad/wire/api"
)

// A detail is one line of output for a person.
type detail struct{ label, value string }

// printDetails aligns the details that have a value.
func printDetails(w io.Writer, details []detail) error {
	table := newTable(w)
	for _, d := range details {
		if d.value != "" {
			fmt.Fprintf(table, "%s\t%s\n", d.label, printable(d.value))
		}
	}
	return table.Flush()
}

func newTable(w io.Writer) *tabwriter.Writer { return tabwriter.NewWriter(w, 0, 0, 2, ' ', 0) }

// printJSON also escapes the controls that JSON lets stand in a string.
func printJSON[T any](w io.Writer, value T) error {
	var plain, inert strings.Builder
	encoder := json.NewEncoder(&plain)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", "  ")
	if err := encoder.Encode(value); err != nil {
		return err
	}
	for _, r := range plain.String() {
		if r > '~' && isControl(r) {
			fmt.Fprintf(&inert, `\u%04x`, r)
		} else {
			inert.WriteRune(r)
		}
	}
	_, err := io.WriteString(w, inert.String())
	return err
}

// printResult prints value for a program, or its details for a person.
func printResult[T any](w io.Writer, value T, asJSON bool, details []detail) error {
	if asJSON {
		return printJSON(w, value)
	}
	return printDetails(w, details)
}

// printDocument prints someone else's JSON as it is, unless it is going to a
// terminal.
func printDocument(w io.Writer, document []byte) error {
	if isTerminal(w) {
		var indented bytes.Buffer
		if err := json.Indent(&indented, bytes.TrimSpace(document), "", "  "); err != nil {
			return err
		}
		document = nil
		for line := range strings.SplitSeq(indented.String(), "\n") {
			document = fmt.Appendln(document, printable(line))
		}
	}
	_, err := w.Write(document)
	return err
}

func isTerminal[Stream any](stream Stream) bool {
	file, ok := any(stream).(*os.File)
	return ok && term.IsTerminal(int(file.Fd()))
}

func printAgent(w io.Writer, agent api.Agent, asJSON bool) error {
	return printResult(w, agent, asJSON, agentDetails(agent))
}

func agentDetails(agent api.Agent) []detail {
	var ttl, lease string
	if agent.TTL != nil {
		ttl = fmt.Sprintf("%d s", *agent.TTL)
	}
	if agent.Lease != 0 {
		lease = fmt.Sprintf("%d s", agent.Lease)
	}
	return []detail{
		{"Name", agent.Name},
		{"DNS name", agent.DNSName},
		{"URI", agent.URI},
		{"View", viewOf(&agent)},
		{"Imported from", agent.Origin},
		{"Status", string(agent.Status)},
		{"Held by", string(agent.HeldBy)},
		{"Reason", agent.Reason},
		{"Sunset", agent.Sunset},
		{"Replacement", agent.Replacement},
		{"ID", agent.AgentID},
		{"Kind", agent.Kind},
		{"Facts", agent.FactsURL},
		{"Private facts", agent.PrivateFactsURL},
		{"Router", agent.AdaptiveRouterURL},
		{"Endpoint", agent.Endpoint},
		{"Protocol", agent.Protocol},
		{"TTL", ttl},
		{"Lease", lease},
		{"Lease ends", timestamp(agent.LeaseEnds)},
		{"Seq", strconv.FormatUint(agent.Seq, 10)},
		{"Status index", strconv.FormatUint(agent.StatusIndex, 10)},
	}
}

// timestamp returns "" for the zero time.
func timestamp(t time.Time) string {
	if t.IsZero() {
		return ""
	}
	return t.UTC().Format(time.RFC3339)
}

// isControl reports whether someone else's text could use r to drive a terminal
// or reorder a line.
func isControl(r rune) bool {
	return unicode.In(r, unicode.Cc, unicode.Bidi_Control, unicode.Zl, unicode.Zp)
}

// printable escapes such characters.
func printable(text string) string {
	var out strings.Builder
	for _, r := range text {
		if isControl(r) {
			out.WriteString(strings.Trim(strconv.QuoteRuneToASCII(r), "'"))
		} else {
			out.WriteRune(r)
		}
	}
	return out.String()
}

var lineBreaks = regexp.MustCompile(`\s*\n\s*`)

// errorLine returns err as the one line that a failed command prints.
func errorLine(err error) string {
	return "nandad: " + printable(lineBreaks.ReplaceAllString(strings.TrimSpace(err.Error()), " "))
}

func viewOf(agent *api.Agent) string {
	switch {
	case agent.Private:
		return agent.View + " only"
	case agent.View != "":
		return agent.View + ", where it has these pointers"
	}
	return ""
}
