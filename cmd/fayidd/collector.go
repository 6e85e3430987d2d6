package main

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

const (
	minHeadroom = 8 << 20
	largeBuffer = 12 << 20
)

// paceCollector lets the heap grow between collections by what a collection has
// to scan, unless GOGC is set. By default it grows by all that is live, and most
// of that is Badger's buffers, which cost a collection nothing.
//
// When one of those has died, its memory goes back at once. The runtime would
// take seconds, and a compaction needs the most in just those.
func paceCollector() {
	if os.Getenv("GOGC") != "" {
		return
	}
	samples := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/gc/scan/total:bytes"}}
	var liveBefore uint64
	var adjust func(struct{})
	adjust = func(struct{}) {
		metrics.Read(samples)
		live, scanned := max(samples[0].Value.Uint64(), minHeadroom), max(samples[1].Value.Uint64(), minHeadroom)
		debug.SetGCPercent(int(min(max(100*scanned/live, 10), 100)))
		if live+largeBuffer < liveBefore {
			debug.FreeOSMemory()
		}
		liveBefore = live
		runtime.AddCleanup(new(*byte), adjust, struct{}{}) // which runs after the next collection
	}
	adjust(struct{}{})
}
