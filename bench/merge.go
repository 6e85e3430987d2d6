package main

import (
	"bufio"
	"bytes"
	"container/heap"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"iter"

	"github.com/fayid/fayid/internal/store"
	"github.com/fayid/fayid/internal/wire"
)

// This file knows two things about the stored format: a snapshot's frame, and
// how the machine's counters begin. TestMergedShardsAreOneMachine pins both.
const (
	snapshotMagic = "FAYIDSNP"
	countersKey   = "M"
)

// counters encodes the start of the counters of a preloaded state, in which
// every step registered one key.
func counters(keys uint64) []byte {
	return wire.Marshal(wire.Fields(func(c *wire.Codec) {
		cluster, time := preloadCluster, int64(preloadTime)
		c.Version()
		wire.Text(c, &cluster)
		wire.Int(c, &time)
		c.Uint(&keys) // the step
		c.Uint(&keys)
	}))
}

// A shard is a snapshot that is being read, at one of its pairs.
type shard struct {
	number     int
	key, value []byte
	next       func() (key, value []byte, ok bool)
}

type shardHeap []*shard

func (h shardHeap) Len() int      { return len(h) }
func (h shardHeap) Swap(i, j int) { h[i], h[j] = h[j], h[i] }
func (h *shardHeap) Push(s any)   { *h = append(*h, s.(*shard)) }

func (h shardHeap) Less(i, j int) bool {
	order := bytes.Compare(h[i].key, h[j].key)
	return order < 0 || order == 0 && h[i].number < h[j].number
}

func (h *shardHeap) Pop() any {
	last := (*h)[len(*h)-1]
	*h = (*h)[:len(*h)-1]
	return last
}

// mergeShards writes the union of snapshots, of which the first has firstKeys
// registered keys and all together have allKeys.
func mergeShards(w io.Writer, snapshots []io.Reader, firstKeys, allKeys uint64) error {
	var shards shardHeap
	var unreadable error
	for i, r := range snapshots {
		next, stop := iter.Pull2(func(yield func(key, value []byte) bool) {
			_, err := store.ReadSnapshot(r, func(key, value []byte) error {
				if !yield(key, value) {
					return context.Canceled
				}
				return nil
			})
			unreadable = errors.Join(unreadable, err)
		})
		defer stop()
		if key, value, ok := next(); ok {
			heap.Push(&shards, &shard{i, key, value, next})
		}
	}
	sum := sha256.New()
	out := bufio.NewWriterSize(io.MultiWriter(w, sum), 64<<10)
	pending := binary.AppendUvarint(binary.AppendUvarint([]byte(snapshotMagic), wire.Format), preloadIndex)
	var lastKey, lastValue []byte
	for len(shards) > 0 {
		s := shards[0]
		switch isCounters := string(s.key) == countersKey; {
		case !bytes.Equal(s.key, lastKey):
			lastKey, lastValue = append(lastKey[:0], s.key...), append(lastValue[:0], s.value...)
			if isCounters {
				rest, ok := bytes.CutPrefix(s.value, counters(firstKeys))
				if !ok {
					return errors.New("the machine's counters have another format than merge.go knows")
				}
				lastValue = append(counters(allKeys), rest...)
			}
			pending = append(binary.AppendUvarint(pending, uint64(len(lastKey))), lastKey...)
			pending = append(binary.AppendUvarint(pending, uint64(len(lastValue))), lastValue...)
			if _, err := out.Write(pending); err != nil {
				return err
			}
			pending = pending[:0]
		case !isCounters && !bytes.Equal(s.value, lastValue):
			return fmt.Errorf("shards cannot be merged: they differ at key %q", s.key)
		}
		var more bool
		if s.key, s.value, more = s.next(); more {
			heap.Fix(&shards, 0)
		} else {
			heap.Pop(&shards)
		}
	}
	if err := errors.Join(unreadable, out.WriteByte(0), out.Flush()); err != nil {
		return err
	}
	_, err := w.Write(sum.Sum(nil))
	return err
}
