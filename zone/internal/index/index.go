// Package index keeps every name of the zone in flat memory that the garbage
// collector need not scan. Any number of readers use it without locks while
// one writer at a time changes it.
//
// The names are spread over shards. A shard is an open-addressed table of
// offsets into an append-only arena, so a change appends an entry and swaps
// one word. When either part fills, the writer copies the shard's live entries
// to a new one and swaps a pointer. Readers that still hold the old shard
// finish on it, and the garbage collector frees it after them.
package index

import (
	"hash/maphash"
	"iter"
	"sync/atomic"

	"github.com/nandad/nandad/wire/dnsmsg"
	"github.com/nandad/nandad/zone/internal/record"
)

// With 256 shards, copying one stalls the writer for about a millisecond in
// every million names.
const (
	shardBits  = 8
	shardCount = 1 << shardBits
)

// An Entry is what the index holds for one name. Its strings never change,
// and they keep their shard's memory alive: clone any that are kept for long.
type Entry struct {
	Key record.Key
	// Record is the encoded agent, or empty.
	Record string
	// Signatures is the agent's RRSIGs, or empty.
	Signatures string
	// HasChildren is set when a name below this one exists in DNS.
	HasChildren bool
}

// Resolvable reports whether the entry holds an agent that exists in DNS.
func (e *Entry) Resolvable() bool {
	return e.Record != "" && record.StatusOf(e.Record).Resolvable()
}

func (e *Entry) exists() bool { return e.HasChildren || e.Resolvable() }

// An Index maps keys to entries.
type Index struct {
	seed   maphash.Seed // random, so that nobody can choose names that collide
	shards [shardCount]atomic.Pointer[shard]
}

// New returns an index with room for the given number of names, whose keys,
// records and signatures come to the given number of bytes.
func New(names, bytes int) *Index {
	x := &Index{seed: maphash.MakeSeed()}
	for i := range x.shards {
		x.shards[i].Store(newShard(uint64(i), names/shardCount, (bytes+names*headerSize)/shardCount))
	}
	return x
}

// Find returns the entry for key, which is zero if there is none.
func (x *Index) Find(key []byte) (Entry, dnsmsg.Version) {
	hash := maphash.Bytes(x.seed, key)
	s := x.shards[shardOf(hash)].Load()
	slot, word := s.probe(hash, key)
	if word == 0 {
		return Entry{}, dnsmsg.Version{}
	}
	return s.entry(word), dnsmsg.Version{s.generation, uint64(slot), word}
}

// Get is Find for those who have a Key.
func (x *Index) Get(key record.Key) Entry {
	entry, _ := x.Find([]byte(key))
	return entry
}

// Unchanged reports whether the entry that Find gave with v is still current.
func (x *Index) Unchanged(v dnsmsg.Version) bool {
	generation, slot, word := v[0], uint32(v[1]), v[2]
	s := x.shards[generation%shardCount].Load()
	return s.generation == generation && word != 0 && s.slots[slot].Load() == word
}

// Put replaces the record and signatures at key; an empty record removes the
// agent. It returns what was there. It is for the writer only.
func (x *Index) Put(key record.Key, encoded, signatures string) (old Entry) {
	old = x.Get(key)
	next := Entry{Key: key, Record: encoded, Signatures: signatures, HasChildren: old.HasChildren}
	// Ancestors come first and go last: a name must never be seen below one
	// that does not exist (RFC 8020 §2).
	if next.exists() && !old.exists() {
		x.countChild(key, +1)
	}
	x.store(next)
	if old.exists() && !next.exists() {
		x.countChild(key, -1)
	}
	return old
}

// countChild tells a key's parent that the key has begun or ceased to exist.
func (x *Index) countChild(child record.Key, delta int) {
	key, _ := child.Split()
	if key == "" {
		return
	}
	hash := maphash.String(x.seed, string(key))
	s := x.shards[shardOf(hash)].Load()
	_, word := s.probe(hash, []byte(key))
	children := delta
	if word != 0 {
		children += s.children(word)
	}
	if word != 0 && children != 0 && children != delta {
		s.setChildren(word, children)
		return
	}
	parent := x.Get(key)
	parent.Key, parent.HasChildren = key, children != 0
	if parent.HasChildren && !parent.Resolvable() {
		x.countChild(key, +1)
	}
	s, word = x.store(parent)
	s.setChildren(word, children)
	if !parent.exists() {
		x.countChild(key, -1)
	}
}

// store makes e current, and returns where it now lies.
func (x *Index) store(e Entry) (*shard, uint64) {
	hash := maphash.String(x.seed, string(e.Key))
	current := &x.shards[shardOf(hash)]
	s := current.Load()
	if !s.fits(&e) {
		s = s.compacted(sizeOf(&e))
		current.Store(s)
	}
	return s, s.put(hash, &e)
}

// Snapshot returns the agents as they are now; later changes do not show in
// it. It is for the writer only, but anyone may range over the result.
func (x *Index) Snapshot() iter.Seq[Entry] {
	var shards [shardCount]*shard
	var words [shardCount][]uint64
	for i := range shards {
		shards[i] = x.shards[i].Load()
		words[i] = shards[i].liveWords()
	}
	return func(yield func(Entry) bool) {
		for i, s := range shards {
			for _, word := range words[i] {
				if e := s.entry(word); e.Record != "" && !yield(e) {
					return
				}
			}
		}
	}
}

// All yields every agent without stopping the writer. An agent that changes
// meanwhile is seen once, in either state.
func (x *Index) All(yield func(Entry) bool) {
	for i := range x.shards {
		s := x.shards[i].Load()
		for _, word := range s.liveWords() {
			if e := s.entry(word); e.Record != "" && !yield(e) {
				return
			}
		}
	}
}

func shardOf(hash uint64) uint64 { return hash >> (64 - shardBits) }
