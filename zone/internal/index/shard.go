package index

import (
	"encoding/binary"
	"math/bits"
	"sync/atomic"
	"unsafe"

	"github.com/nandad/nandad/zone/internal/record"
)

// A slot is zero when free. Otherwise its word is
//
//	offset in the arena (32 bits) | has children (1) | low bits of the hash (31)
//
// and the arena holds, at that offset,
//
//	children(4) key length(1) signatures length(1) record length(2) key record signatures
//
// The count of children is the only part that changes in place, and only the
// writer reads it.
const (
	hashMask     = 1<<31 - 1
	childrenFlag = 1 << 31
	headerSize   = 8
)

type shard struct {
	generation uint64          // the shard's number, plus shardCount for each copy
	slots      []atomic.Uint64 // a power of two long, and never full
	arena      []byte

	// The writer's own.
	usedSlots int
	usedBytes int
}

// newShard leaves a quarter spare. More would mean fewer copies, and more
// memory held by entries that have been replaced.
func newShard(generation uint64, names, bytes int) *shard {
	return &shard{
		generation: generation,
		slots:      make([]atomic.Uint64, 1<<bits.Len(uint(names+names/2+8))),
		arena:      make([]byte, bytes+bytes/4+1024),
		usedBytes:  1, // so that no word is zero
	}
}

// probe returns key's slot and word, or else a free slot and zero.
func (s *shard) probe(hash uint64, key []byte) (slot uint32, word uint64) {
	mask := uint32(len(s.slots) - 1)
	for slot = uint32(hash) & mask; ; slot = (slot + 1) & mask {
		word = s.slots[slot].Load()
		if word == 0 {
			return slot, 0
		}
		if (word^hash)&hashMask == 0 {
			b := s.arena[word>>32:]
			if string(b[headerSize:headerSize+int(b[4])]) == string(key) {
				return slot, word
			}
		}
	}
}

func (s *shard) entry(word uint64) Entry {
	b := s.arena[word>>32:]
	keyEnd := int(b[4])
	recordEnd := keyEnd + int(binary.LittleEndian.Uint16(b[6:]))
	// Published bytes are never written again, so they can be a string.
	text := unsafe.String(&b[headerSize], recordEnd+int(b[5]))
	return Entry{
		Key:         record.Key(text[:keyEnd]),
		Record:      text[keyEnd:recordEnd],
		Signatures:  text[recordEnd:],
		HasChildren: word&childrenFlag != 0,
	}
}

func (s *shard) children(word uint64) int {
	return int(binary.LittleEndian.Uint32(s.arena[word>>32:]))
}

func (s *shard) setChildren(word uint64, n int) {
	binary.LittleEndian.PutUint32(s.arena[word>>32:], uint32(n))
}

func sizeOf(e *Entry) int { return headerSize + len(e.Key) + len(e.Record) + len(e.Signatures) }

func (s *shard) fits(e *Entry) bool {
	return s.usedBytes+sizeOf(e) <= len(s.arena) && s.usedSlots < len(s.slots)/4*3
}

// put appends e, which must fit, and points its slot at it.
func (s *shard) put(hash uint64, e *Entry) (word uint64) {
	slot, old := s.probe(hash, []byte(e.Key))
	word = uint64(s.usedBytes)<<32 | hash&hashMask
	if e.HasChildren {
		word |= childrenFlag
	}
	b := s.arena[s.usedBytes:]
	b[4], b[5] = byte(len(e.Key)), byte(len(e.Signatures))
	binary.LittleEndian.PutUint16(b[6:], uint16(len(e.Record)))
	n := headerSize + copy(b[headerSize:], e.Key)
	n += copy(b[n:], e.Record)
	s.usedBytes += n + copy(b[n:], e.Signatures)
	if old == 0 {
		s.usedSlots++
	} else {
		s.setChildren(word, s.children(old))
	}
	s.slots[slot].Store(word)
	return word
}

func (s *shard) liveWords() []uint64 {
	words := make([]uint64, 0, len(s.slots)/2)
	for i := range s.slots {
		if word := s.slots[i].Load(); word != 0 {
			words = append(words, word)
		}
	}
	return words
}

// compacted copies the entries that still say something to a new shard, with
// room for extra more bytes.
func (s *shard) compacted(extra int) *shard {
	words, bytes := s.liveWords(), extra
	kept := words[:0]
	for _, word := range words {
		if e := s.entry(word); e.Record != "" || e.HasChildren {
			kept = append(kept, word)
			bytes += sizeOf(&e)
		}
	}
	next := newShard(s.generation+shardCount, len(kept), bytes)
	for _, word := range kept {
		e := s.entry(word)
		next.setChildren(next.put(word, &e), s.children(word))
	}
	return next
}
