package importer

import (
	"context"
	"errors"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/nandad/nandad/wire/api"
)

const (
	// busyPause is the daemon's Retry-After.
	busyPause = time.Second
	// maxBusy is how many times in a row a request may be told to wait.
	maxBusy = 120
)

// A limited is a registry whose limits are found by meeting them: an owner's
// batches must be smaller than the operator's, and come at a lower rate.
type limited struct {
	registry Registry
	rows     atomic.Int64 // the most that are sent at once
}

func withinLimits(registry Registry) *limited {
	l := &limited{registry: registry}
	l.rows.Store(batchRows)
	return l
}

func (l *limited) Registry(ctx context.Context) (api.Registry, error) {
	return patiently(ctx, func() (api.Registry, error) { return l.registry.Registry(ctx) })
}

// Batch sends a batch in as many parts as it takes. With an error, it returns the
// results of the parts before.
func (l *limited) Batch(ctx context.Context, batch api.Batch) (all api.BatchReply, _ error) {
	for len(all.Results) < len(batch.Writes) {
		rest := batch.Writes[len(all.Results):]
		part := api.Batch{Writes: rest[:min(len(rest), int(l.rows.Load()))], DryRun: batch.DryRun}
		reply, err := patiently(ctx, func() (api.BatchReply, error) { return l.registry.Batch(ctx, part) })
		switch refusal, refused := errors.AsType[*api.Error](err); {
		case err == nil:
			all.Results = append(all.Results, reply.Results...)
		case refused && refusal.Index != nil:
			*refusal.Index += len(all.Results)
			return all, err
		case refused && refusal.Code == http.StatusRequestEntityTooLarge && len(part.Writes) > 1:
			l.rows.Store(int64(len(part.Writes) / 2))
		default:
			return all, err
		}
	}
	return all, nil
}

// patiently asks again for as long as the answer is to slow down.
func patiently[Reply any](ctx context.Context, ask func() (Reply, error)) (Reply, error) {
	for tries := 1; ; tries++ {
		reply, err := ask()
		if refusal, ok := errors.AsType[*api.Error](err); !ok || refusal.Code != http.StatusTooManyRequests || tries == maxBusy {
			return reply, err
		}
		select {
		case <-ctx.Done():
			return reply, context.Cause(ctx)
		case <-time.After(busyPause):
		}
	}
}
