package e2e

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/fayid/fayid"
)

const (
	loadWriters = 4
	loadLimit   = 500_000 // no test comes near it
)

// A load creates personas and reads each back, as fast as the cluster answers.
type load struct {
	c       cluster
	end     context.CancelFunc
	writers sync.WaitGroup

	mu           sync.Mutex
	acknowledged []fayid.ID
	failures     []error
}

func (c cluster) load(nodes ...member) *load {
	api, owner := c.via(nodes...), c.person(nodes...)
	ctx, end := context.WithCancel(c.Context())
	l := &load{c: c, end: end}
	c.Cleanup(l.writers.Wait)
	for range loadWriters {
		l.writers.Go(func() {
			for range loadLimit / loadWriters {
				record, err := api.CreateIFay(ctx, owner.key, fayid.GenerateKey())
				if err == nil {
					l.note(func() { l.acknowledged = append(l.acknowledged, record.ID) })
					_, err = api.Resolve(ctx, record.ID)
				}
				if ctx.Err() != nil {
					return
				}
				if err != nil {
					l.note(func() { l.failures = append(l.failures, err) })
					return
				}
			}
		})
	}
	l.progresses()
	return l
}

func (l *load) note(f func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	f()
}

// progresses waits for some more writes to be acknowledged.
func (l *load) progresses() {
	l.c.Helper()
	var goal int
	l.note(func() { goal = len(l.acknowledged) + 10*loadWriters })
	l.c.eventually(func(context.Context) (err error) {
		l.note(func() {
			if len(l.acknowledged) < goal {
				err = fmt.Errorf("the load is stuck at %d writes; failures: %v", len(l.acknowledged), l.failures)
			}
		})
		return err
	})
}

// stop fails the test if any call has failed, and returns the writes that were
// acknowledged. Calls under way are abandoned.
func (l *load) stop() []fayid.ID {
	l.c.Helper()
	l.end()
	l.writers.Wait()
	l.c.ok(errors.Join(l.failures...))
	return l.acknowledged
}
