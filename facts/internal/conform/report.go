package conform

import (
	"fmt"

	"github.com/nandad/nandad/facts/internal/jsontree"
)

// maxWarnings keeps a fault repeated down a long list from filling the reply.
const maxWarnings = 100

// A Warning is a remark on one place in the input.
type Warning struct{ Path, Message string }

// A Report collects what a reading has to say. It keeps the first error only,
// so steps can run one after another and the caller checks once.
type Report struct {
	Warnings []Warning
	Err      error
}

// Fail records a reason to refuse the input, found at v.
func (r *Report) Fail(v *jsontree.Value, format string, args ...any) {
	if r.Err == nil {
		r.Err = fmt.Errorf("%s: %s", v.Path(), fmt.Sprintf(format, args...))
	}
}

// Warn records a remark on v.
func (r *Report) Warn(v *jsontree.Value, message string) { r.WarnBelow(v, "", message) }

// WarnBelow records a remark on a place below v, such as ".provider.url",
// which need not exist.
func (r *Report) WarnBelow(v *jsontree.Value, below, message string) {
	switch {
	case len(r.Warnings) < maxWarnings:
		r.Warnings = append(r.Warnings, Warning{v.Path() + below, message})
	case len(r.Warnings) == maxWarnings:
		r.Warnings = append(r.Warnings, Warning{"$", "further warnings are left out"})
	}
}
