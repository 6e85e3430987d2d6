package node

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/hashicorp/raft"

	"github.com/fayid/fayid/fsm"
	"github.com/fayid/fayid/internal/hooks"
)

const minSnapshotLog = 8 << 20

// snapshots decides when to take one: when the log has grown by an eighth of
// the last snapshot's size. A snapshot costs in proportion to the state, so
// each write pays a constant share, however large that grows.
type snapshots struct {
	raft    *raft.Raft
	storage *storage
	rear    func() uint64 // the index that every member has reached
	log     *slog.Logger
	taking  sync.Mutex
}

func (s *snapshots) run(ctx context.Context) {
	stagger := 1 + rand.Float64()/2 // so that the members do not all take theirs at once
	var checked time.Time
	for pause(ctx, time.Second, nil) {
		if time.Since(checked) > scrubEvery {
			s.storage.snapshots.check()
			checked = time.Now()
		}
		grown, damaged := s.storage.applier.logBytes.Load(), s.storage.snapshots.unreadable.Load()
		if !damaged && float64(grown) < stagger*float64(max(minSnapshotLog, s.storage.snapshotSize.Load()/8)) {
			continue
		}
		if damaged {
			s.log.Warn("replacing a snapshot that cannot be read")
		}
		if err := s.take(ctx, true); err != nil && ctx.Err() == nil {
			s.log.Warn("cannot take a snapshot", "error", err)
			pause(ctx, 10*time.Second, nil)
		}
	}
}

// take takes a snapshot and compacts the log. With keepLog it spares what a
// member may still need, back to the previous snapshot, which it may be installing.
func (s *snapshots) take(ctx context.Context, keepLog bool) error {
	s.taking.Lock()
	defer s.taking.Unlock()
	previous, err := s.storage.snapshots.latest()
	if err != nil {
		return err
	}
	grown := s.storage.applier.logBytes.Swap(0)
	if err := await(ctx, s.raft.Snapshot()); errors.Is(err, raft.ErrNothingNewToSnapshot) {
		return nil
	} else if err != nil {
		s.storage.applier.logBytes.Add(grown)
		return err
	}
	s.storage.snapshots.unreadable.Store(false)
	latest, err := s.storage.snapshots.latest()
	if err != nil {
		return err
	}
	keep := latest.Index
	if keepLog {
		keep = min(keep, max(previous.Index, s.rear()))
	}
	first, err := s.storage.log.FirstIndex()
	if err == nil && first != 0 && first < keep {
		err = s.storage.log.DeleteRange(first, keep-1)
	}
	hooks.Point("after-snapshot")
	return err
}

// A snapshot is one view of the state, on its way to disk.
type snapshot struct {
	view    *fsm.View
	storage *storage
}

func (s snapshot) Persist(sink raft.SnapshotSink) error {
	w := &pacedWriter{w: sink, stopped: s.storage.stopping.Load, resumed: time.Now()}
	if err := s.view.WriteSnapshot(w); err != nil {
		if damage := s.view.Err(); damage != nil {
			s.storage.noteDamage(damage)
		}
		return err
	}
	s.storage.snapshotSize.Store(w.written)
	return nil
}

func (s snapshot) Release() { s.view.Close() }

// A pacedWriter rests three times as long as it works, so that a large snapshot
// does not slow the requests beside it.
type pacedWriter struct {
	w       io.Writer
	stopped func() bool
	resumed time.Time
	written uint64
}

func (p *pacedWriter) Write(b []byte) (int, error) {
	if p.stopped() {
		return 0, raft.ErrRaftShutdown
	}
	if worked := time.Since(p.resumed); worked > 2*time.Millisecond {
		time.Sleep(min(3*worked, 20*time.Millisecond))
		p.resumed = time.Now()
	}
	p.written += uint64(len(b))
	return p.w.Write(b)
}
