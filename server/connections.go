package server

import (
	"crypto/tls"
	"net"
	"net/http"
	"sync"
)

// connections keeps a place free at the HTTPS listener by closing the
// connection that has been idle longest, so that holding connections open locks
// nobody out. One that is serving a request is never closed.
type connections struct {
	limit int

	mu    sync.Mutex
	clock uint64
	// idleSince has every open connection, with zero for one that is busy.
	idleSince map[net.Conn]uint64
}

func newConnections(limit int) *connections {
	return &connections{limit: limit, idleSince: map[net.Conn]uint64{}}
}

// note is an http.Server's ConnState.
func (c *connections) note(conn net.Conn, state http.ConnState) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if _, open := c.idleSince[conn]; !open && state != http.StateNew {
		return // it was closed to make room
	}
	switch state {
	case http.StateActive:
		c.idleSince[conn] = 0
	case http.StateNew, http.StateIdle:
		// It is never closed for its own sake: it may be about to make its
		// first request, or have a reply still to send.
		c.idleSince[conn] = 0
		if len(c.idleSince) >= c.limit {
			c.closeIdlest()
		}
		c.clock++
		c.idleSince[conn] = c.clock
	default:
		delete(c.idleSince, conn)
	}
}

func (c *connections) closeIdlest() {
	var idlest net.Conn
	earliest := c.clock + 1
	for conn, since := range c.idleSince {
		if since != 0 && since < earliest {
			idlest, earliest = conn, since
		}
	}
	if idlest == nil {
		return
	}
	delete(c.idleSince, idlest)
	if secure, ok := idlest.(*tls.Conn); ok {
		idlest = secure.NetConn() // closing TLS would wait for the peer
	}
	_ = idlest.Close()
}
