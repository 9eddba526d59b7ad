// Package cache keeps one DNS worker's packed answers. A Cache belongs to one
// goroutine, so it needs no lock, and no write ever visits it: the caller
// checks each hit's version against the zone.
package cache

import (
	"hash/maphash"

	"github.com/nandad/nandad/wire/dnsmsg"
)

// A worker's cache is at most 6 MB. The room holds a name and a signed SVCB
// answer of usual size; larger answers are built each time.
const (
	slots = 8192
	room  = 720
)

// A Cache is a direct-mapped table of answers.
type Cache struct {
	seed maphash.Seed
	// The last question that Get was asked.
	slot, tag uint32
	// marks is small enough to stay near the CPU, so that a miss touches
	// nothing else.
	marks [slots]struct {
		held uint32 // tag of the entry in this slot
		seen uint32 // tag of the last question that was turned away
	}
	entries [slots]entry
}

type entry struct {
	answer            dnsmsg.Answer
	made              int64
	qtype             uint16
	do                bool
	view              uint8
	nameEnd, roomUsed uint16
	room              [room]byte
}

// New returns an empty cache.
func New() *Cache { return &Cache{seed: maphash.MakeSeed()} }

// Get returns the records held for q, if they are still reusable at the Unix
// time now. They are valid until the next Put.
func (c *Cache) Get(q *dnsmsg.Question, now int64) ([]byte, dnsmsg.Answer, bool) {
	hash := maphash.Bytes(c.seed, q.Name) + uint64(q.Type)<<1 + uint64(q.View)<<8
	if q.DO {
		hash++
	}
	c.slot, c.tag = uint32(hash%slots), uint32(hash>>32)
	e := &c.entries[c.slot]
	if c.marks[c.slot].held != c.tag || e.qtype != q.Type || e.do != q.DO || e.view != q.View ||
		uint64(now-e.made) >= uint64(e.answer.Reusable) || string(e.room[:e.nameEnd]) != string(q.Name) {
		return nil, dnsmsg.Answer{}, false
	}
	return e.room[e.nameEnd:e.roomUsed], e.answer, true
}

// Put offers the answer to the question that Get was last asked. It is taken
// the second time running, so that names asked for once, which are most of a
// large zone's, cost no copy and displace nothing.
func (c *Cache) Put(q *dnsmsg.Question, records []byte, answer dnsmsg.Answer, now int64) {
	if answer.Reusable == 0 || len(q.Name)+len(records) > room {
		return
	}
	mark := &c.marks[c.slot]
	if mark.seen != c.tag {
		mark.seen = c.tag
		return
	}
	mark.held = c.tag
	e := &c.entries[c.slot]
	e.answer, e.made, e.qtype, e.do, e.view = answer, now, q.Type, q.DO, q.View
	e.nameEnd = uint16(copy(e.room[:], q.Name))
	e.roomUsed = e.nameEnd + uint16(copy(e.room[e.nameEnd:], records))
}
