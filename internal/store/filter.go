package store

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/fayid/fayid/internal/pace"
)

const (
	keysPerWord   = 5       // when full, 1 in 70 absent keys passes
	unflushedKeys = 1 << 19 // more than the memtables hold of them
)

// A bloom is a Bloom filter that touches one word for each key.
type bloom struct {
	words []atomic.Uint64
	from  uint64 // it has every key of this version and of all later ones
	added atomic.Int64
}

func (b *bloom) place(hash uint64) (word *atomic.Uint64, mask uint64) {
	for shift := 0; shift < 30; shift += 6 {
		mask |= 1 << (hash >> shift & 63)
	}
	return &b.words[(hash>>32)*uint64(len(b.words))>>32], mask
}

func (b *bloom) add(hash uint64) {
	word, mask := b.place(hash)
	word.Or(mask)
	b.added.Add(1)
}

// addAll first reads the words, so that the waits for memory overlap, as those
// of atomic writes do not.
func (b *bloom) addAll(hashes []uint64) {
	for _, hash := range hashes {
		word, _ := b.place(hash)
		word.Load()
	}
	for _, hash := range hashes {
		word, mask := b.place(hash)
		word.Or(mask)
	}
	b.added.Add(int64(len(hashes)))
}

func (b *bloom) lacks(hash uint64) bool {
	word, mask := b.place(hash)
	return word.Load()&mask != mask
}

func (b *bloom) full() bool { return b.added.Load() > int64(len(b.words))*keysPerWord }

// A filter knows most keys that a generation does not have, in the tables where
// that is the usual answer, so that a write costs the same however much is stored.
//
// It is built beside the writer, from a scan of one version, while the writer adds
// every later key. Until then, and for older versions, Badger is asked.
type filter struct {
	tables   [256]bool // by a key's first byte
	current  atomic.Pointer[bloom]
	building atomic.Bool

	writing sync.Mutex // held through a Flush, so that a build starts between two
	next    *bloom
}

func (f *filter) lacks(key []byte, hash, version uint64) bool {
	b := f.current.Load()
	return f.tables[key[0]] && b != nil && b.from <= version && b.lacks(hash)
}

// add needs f.writing.
func (f *filter) add(key []byte, hash uint64) {
	for _, b := range [...]*bloom{f.current.Load(), f.next} {
		if b != nil && f.tables[key[0]] {
			b.add(hash)
		}
	}
}

// renewFilter starts to build the current generation's filter, if it has none or a full one.
func (s *Store) renewFilter() {
	v := s.View()
	f := &v.generation.filter
	if b := f.current.Load(); v.err != nil || b != nil && !b.full() || !f.building.CompareAndSwap(false, true) {
		v.Close()
		return
	}
	go func() {
		defer v.Close()
		if s.buildFilter(v.generation) {
			f.building.Store(false) // a failure is not tried again: damage would make it endless
		}
	}()
}

func (s *Store) buildFilter(g *Generation) (whole bool) {
	f := &g.filter
	b := &bloom{words: make([]atomic.Uint64, 2*g.filteredKeysAtMost()/keysPerWord)}
	f.writing.Lock()
	f.next, b.from = b, g.written
	f.writing.Unlock()
	defer func() {
		f.writing.Lock()
		defer f.writing.Unlock()
		if f.next = nil; whole {
			f.current.Store(b)
		}
	}()

	var pacer pace.Pacer
	r, hashes := g.readerAt(b.from), make([]uint64, 0, 256)
	for _, table := range []byte(s.hints.Filtered) {
		for key := range r.Scan([]byte{table}, nil) {
			if hashes = append(hashes, hashOf(key)); len(hashes) == cap(hashes) {
				b.addAll(hashes)
				hashes = hashes[:0]
				if pacer.Rest(); g.leaving.Load() {
					return false
				}
			}
		}
	}
	b.addAll(hashes)
	return r.err == nil
}

func (g *Generation) filteredKeysAtMost() int {
	keys := unflushedKeys
	for _, t := range g.db.Tables() {
		if slices.Contains(g.filter.tables[t.Left[0]:int(t.Right[0])+1], true) {
			keys += int(t.KeyCount)
		}
	}
	return keys
}
