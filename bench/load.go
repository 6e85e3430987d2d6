package main

import (
	"context"
	"errors"
	"math"
	"sync"
	"sync/atomic"
	"time"
)

const (
	readers = 64
	writers = 256
	// overtime is how long an operation may outlast its load before it is given up.
	overtime = 20 * time.Second
	// requestLife is how long the client makes a signed request live.
	requestLife = 4 * time.Minute
	maxErrors   = 1000 // end a load early: it is void anyway
)

// errWrong marks an answer that is not the record asked for.
var errWrong = errors.New("wrong answer")

// An operation is the ith of a load, made by one of its clients.
type operation func(ctx context.Context, client, i int) error

// A load is clients that each start an operation when their last has ended.
type load struct {
	clients int
	limit   time.Duration
	count   int             // if not 0, all of these must be made within limit
	stop    <-chan struct{} // ends it early, without cutting an operation short
}

func (l load) run(ctx context.Context, op operation) tally {
	// No deadline, which would cost each of etcd's calls a header and a timer.
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer time.AfterFunc(l.limit+overtime, cancel).Stop()
	count := l.count
	if count == 0 {
		count = math.MaxInt
	}
	var next, failed atomic.Int64
	var wg sync.WaitGroup
	tallies, start := make([]tally, l.clients), now()
	for client := range l.clients {
		wg.Go(func() {
			ctx, cancel := context.WithCancel(ctx) // its own, so that clients share no lock
			defer cancel()
			var t tally
			for ctx.Err() == nil && !closed(l.stop) && failed.Load() < maxErrors {
				began := now()
				if began-start >= l.limit {
					break
				}
				i := int(next.Add(1) - 1)
				if i >= count {
					break
				}
				err := op(ctx, client, i)
				if t.note(began, err); err != nil {
					failed.Add(1)
				}
			}
			tallies[client] = t
		})
	}
	wg.Wait()
	total := tally{elapsed: now() - start}
	for _, t := range tallies {
		total.add(t)
	}
	if total.fail(ctx.Err()); total.errors == 0 && len(total.samples) < max(l.count, 1) {
		total.fail(errors.New("the load did not get done in its time"))
	}
	return total
}

// paced starts count operations at a fixed rate, however slow the answers, until
// stop is closed. A latency counts from when its operation was due.
func paced(ctx context.Context, perSecond, count int, stop <-chan struct{}, op operation) tally {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var total tally
	var mu sync.Mutex
	var wg sync.WaitGroup
	start := now()
	for i := range count {
		due := start + time.Duration(i)*time.Second/time.Duration(perSecond)
		if !sleep(ctx, due-now()) || closed(stop) {
			break
		}
		wg.Go(func() {
			err := op(ctx, 0, i)
			mu.Lock()
			defer mu.Unlock()
			total.note(due, err)
		})
	}
	defer time.AfterFunc(overtime, cancel).Stop()
	wg.Wait()
	total.elapsed = now() - start
	return total
}

// beside starts a load, and returns a function that stops it and gives its tally.
func beside(run func(stop <-chan struct{}) tally) (finish func() tally) {
	stop, done := make(chan struct{}), make(chan tally, 1)
	go func() { done <- run(stop) }()
	return sync.OnceValue(func() tally {
		close(stop)
		return <-done
	})
}

// each makes count operations as preparation, and fails if any does.
func each(ctx context.Context, clients, count int, op operation) error {
	if count == 0 {
		return nil
	}
	return load{clients: clients, count: count, limit: time.Hour}.run(ctx, op).first
}

func closed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

// sleep reports whether ctx outlasted d.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
	return ctx.Err() == nil
}
