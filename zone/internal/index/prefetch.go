package index

import (
	"hash/maphash"
	"unsafe"
)

// In a large zone, most of a look-up's time goes in waiting for memory: first
// for its slot, then for its entry. Starting those fetches for a whole batch of
// queries lets the waits overlap.

const (
	cacheLine = 64
	// usualEntry covers a name and a compact record, wherever they start.
	usualEntry = 3 * cacheLine
)

// Expect starts fetching key's slot, and returns a hint for Prefetch.
func (t *Table) Expect(key []byte) (hint uint64) {
	hash := maphash.Bytes(t.seed, key)
	s := t.shards[shardOf(hash)].Load()
	prefetch(unsafe.Pointer(&s.slots[hash&uint64(len(s.slots)-1)]))
	return hash
}

// Prefetch starts fetching the entry that a hint most likely leads to.
func (t *Table) Prefetch(hint uint64) {
	s := t.shards[shardOf(hint)].Load()
	for slot := hint; ; slot++ {
		word := s.slots[slot&uint64(len(s.slots)-1)].Load()
		if word == 0 {
			return
		}
		if (word^hint)&hashMask == 0 {
			entry := s.arena[word>>32:]
			for at := 0; at < min(len(entry), usualEntry); at += cacheLine {
				prefetch(unsafe.Pointer(&entry[at]))
			}
			return
		}
	}
}
