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

// A burst of work, such as a start, leaves garbage that only further work would
// have collected. It is returned to the system once the daemon has been
// allocating less than this for a second.
const idleAllocation = 1 << 20

const ticksPerSecond = 5

// percentFor returns GOGC for a live heap of this size.
func percentFor(live uint64) int {
	live = max(live, 4<<20) // below that, the runtime applies it to 4 MB
	return int(100 * max(leastHeadroom, live/headroomShare) / live)
}

func followHeap(ctx context.Context) {
	heap := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/gc/heap/allocs:bytes"}}
	var percent int
	var lastSecond, lastRelease uint64 // bytes that had been allocated by then
	for tick := 1; ; tick++ {
		metrics.Read(heap)
		allocated := heap[1].Value.Uint64()
		if want := percentFor(heap[0].Value.Uint64()); want != percent {
			percent = want
			debug.SetGCPercent(percent)
		}
		if tick%ticksPerSecond == 0 {
			if allocated-lastSecond < idleAllocation && allocated-lastRelease > leastHeadroom {
				debug.FreeOSMemory()
				lastRelease = allocated
			}
			lastSecond = allocated
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(time.Second / ticksPerSecond):
		}
	}
}
