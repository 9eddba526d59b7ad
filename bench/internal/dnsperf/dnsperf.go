// Package dnsperf reads the statistics that dnsperf prints.
package dnsperf

import (
	"errors"
	"fmt"
	"strings"
)

// A Result is one run of dnsperf.
type Result struct {
	Completed int
	Lost      int
	Rcodes    map[string]int // replies by the rcode's name
	ReplySize int            // mean, in bytes
	Rate      float64        // completed queries a second
}

// Parse reads dnsperf's standard output. A run with no replies is an error.
func Parse(output string) (Result, error) {
	lines := make(map[string]string)
	for line := range strings.Lines(output) {
		if label, value, ok := strings.Cut(line, ":"); ok {
			lines[strings.TrimSpace(label)] = strings.TrimSpace(value)
		}
	}
	result := Result{Rcodes: make(map[string]int)}
	var querySize int
	for _, field := range []struct {
		label string
		err   error
	}{
		{"queries completed", failure(fmt.Sscanf(lines["Queries completed"], "%d", &result.Completed))},
		{"queries lost", failure(fmt.Sscanf(lines["Queries lost"], "%d", &result.Lost))},
		{"packet size", failure(fmt.Sscanf(lines["Average packet size"], "request %d, response %d", &querySize, &result.ReplySize))},
		{"queries per second", failure(fmt.Sscanf(lines["Queries per second"], "%f", &result.Rate))},
	} {
		if field.err != nil {
			return Result{}, fmt.Errorf("cannot read dnsperf's %s: %w", field.label, field.err)
		}
	}
	if result.Completed <= 0 {
		return Result{}, errors.New("dnsperf got no replies")
	}
	for entry := range strings.SplitSeq(lines["Response codes"], ",") {
		var rcode string
		var count int
		if _, err := fmt.Sscanf(entry, "%s %d", &rcode, &count); err != nil {
			return Result{}, fmt.Errorf("cannot read dnsperf's response codes: %w", err)
		}
		result.Rcodes[rcode] = count
	}
	return result, nil
}

func failure(_ int, err error) error { return err }
