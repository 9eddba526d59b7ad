package cluster

import (
	"context"
	"encoding/binary"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
)

// ticketLife is the longest that a node which has died holds up the others.
const ticketLife = time.Second

// turns lets busy nodes write in rotation. Without it the last winner, who hears
// first that the log has moved, would win for ever. It is only a courtesy: if its
// messages are lost, writers conflict more often and nothing else changes.
type turns struct {
	link    *Link
	changed bell

	mu      sync.Mutex
	tickets map[string]ticket // by node
	highest uint64
	reached uint64 // where the latest writer left the stream
}

type ticket struct {
	number  uint64
	expires time.Time
}

// A notice is a ticket's number, or 0 at its end; a position; and the node.
func (t *turns) tell(number, position uint64) {
	notice := binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(nil, number), position)
	_ = t.link.conn.Publish(t.link.subject("turns"), append(notice, t.link.node...))
}

func (t *turns) hear(notice *nats.Msg) {
	if len(notice.Data) < 16 {
		return
	}
	number, node := binary.BigEndian.Uint64(notice.Data), string(notice.Data[16:])
	t.mu.Lock()
	defer t.mu.Unlock()
	if delete(t.tickets, node); number > 0 {
		t.tickets[node] = ticket{number, time.Now().Add(ticketLife)}
	}
	t.highest, t.reached = max(t.highest, number), binary.BigEndian.Uint64(notice.Data[8:])
	t.changed.ring()
}

// take returns a position that the stream has reached.
func (t *turns) take(ctx context.Context) uint64 {
	t.mu.Lock()
	t.highest++
	own := t.highest
	t.mu.Unlock()
	t.tell(own, 0)
	for {
		changed := t.changed.wait()
		wait, reached := t.ahead(own)
		if wait == 0 || !sleep(ctx, wait, changed) {
			return reached
		}
	}
}

// ahead returns the longest that an earlier ticket can still last.
func (t *turns) ahead(own uint64) (wait time.Duration, reached uint64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for node, other := range t.tickets {
		if left := time.Until(other.expires); left <= 0 {
			delete(t.tickets, node)
		} else if other.number < own || other.number == own && node < t.link.node {
			wait = max(wait, left)
		}
	}
	return wait, t.reached
}

func (t *turns) release(position uint64) { t.tell(0, position) }
