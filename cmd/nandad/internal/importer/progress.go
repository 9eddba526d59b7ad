package importer

import (
	"fmt"
	"io"
	"os"
	"time"

	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"
)

const (
	// unknownTotal is the length of a file that is still being read.
	unknownTotal = -1
	// lineInterval keeps the log of an hour's import readable.
	lineInterval = 5 * time.Second
)

// progress shows how far one pass has come. Failing to show it costs nothing,
// so errors are dropped.
type progress struct {
	out      io.Writer
	label    string
	total    int
	bar      *progressbar.ProgressBar // nil unless out is a terminal
	lastLine time.Time
}

func newProgress(out io.Writer, label string, total int) *progress {
	p := &progress{out: out, label: label, total: total}
	if file, ok := out.(*os.File); ok && term.IsTerminal(int(file.Fd())) {
		p.bar = progressbar.NewOptions(total,
			progressbar.OptionSetWriter(out),
			progressbar.OptionSetDescription(label),
			progressbar.OptionSetItsString("rows"),
			progressbar.OptionShowCount(),
			progressbar.OptionShowIts(),
			progressbar.OptionSetWidth(20),
			progressbar.OptionSetRenderBlankState(true),
			progressbar.OptionSetSpinnerChangeInterval(0),
			progressbar.OptionClearOnFinish())
	}
	return p
}

func (p *progress) set(rows int) {
	switch {
	case p.bar != nil:
		_ = p.bar.Set(rows)
	case rows < batchRows || time.Since(p.lastLine) < lineInterval:
		// A file of one batch is done before a line would help.
	case p.total == unknownTotal:
		fmt.Fprintf(p.out, "%s: %d rows\n", p.label, rows)
		p.lastLine = time.Now()
	default:
		fmt.Fprintf(p.out, "%s: %d of %d rows\n", p.label, rows, p.total)
		p.lastLine = time.Now()
	}
}

// finish leaves the terminal's line clear for a summary or an error.
func (p *progress) finish() {
	if p.bar != nil {
		_ = p.bar.Clear()
	}
}
