// Package tuning fits the Go runtime to the daemon. Its settings hold for the
// whole process, so package server leaves them to whoever embeds it. GOMAXPROCS
// and GOGC in the environment take precedence.
package tuning

import (
	"cmp"
	"context"
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"time"

	"github.com/nandad/nandad/conf"
)

// Most of the heap is the index, which a collection need not scan. So the heap
// may grow by a small share of it between collections, and not by Go's 100%.
const (
	leastHeadroom = 32 << 20
	headroomShare = 8
)

// Apply tunes the runtime until ctx ends.
func Apply(ctx context.Context, settings conf.DNS) {
	if os.Getenv("GOMAXPROCS") == "" {
		// A UDP worker keeps its P while it blocks in the kernel. With one of
		// its own, it never waits in Go's run queue behind a write.
		workers := cmp.Or(settings.Workers, runtime.NumCPU()) * len(settings.Listen)
		runtime.GOMAXPROCS(runtime.GOMAXPROCS(0) + workers)
	}
	if os.Getenv("GOGC") == "" {
		go followHeap(ctx)
	}
}

func followHeap(ctx context.Context) {
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	for percent := 0; ; {
		metrics.Read(live)
		// Below 4 MB, the runtime applies the percentage to 4 MB.
		size := max(live[0].Value.Uint64(), 4<<20)
		if want := int(100 * max(leastHeadroom, size/headroomShare) / size); want != percent {
			percent = want
			debug.SetGCPercent(percent)
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(200 * time.Millisecond):
		}
	}
}
