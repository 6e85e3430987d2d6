package node

import (
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"sync/atomic"

	"github.com/hashicorp/raft"

	"github.com/fayid/fayid/internal/datadir"
)

// A snapshotStore keeps the latest snapshot, and notices when that is damaged.
// Raft would try to send it for ever.
type snapshotStore struct {
	*raft.FileSnapshotStore
	unreadable atomic.Bool
}

func openSnapshots(dir *datadir.Dir, log *slog.Logger) (*snapshotStore, error) {
	// Raft never removes a snapshot that a crash cut short.
	entries, _ := os.ReadDir(dir.Path(datadir.Snapshots))
	for _, entry := range entries {
		if filepath.Ext(entry.Name()) == ".tmp" {
			if err := os.RemoveAll(filepath.Join(dir.Path(datadir.Snapshots), entry.Name())); err != nil {
				return nil, err
			}
		}
	}
	files, err := raft.NewFileSnapshotStoreWithLogger(dir.Path(""), 1, raftLogger(log))
	return &snapshotStore{FileSnapshotStore: files}, err
}

// latest returns the zero snapshot if there is none.
func (s *snapshotStore) latest() (raft.SnapshotMeta, error) {
	all, err := s.List()
	if err != nil || len(all) == 0 {
		return raft.SnapshotMeta{}, err
	}
	return *all[0], nil
}

// Open verifies the whole file first.
func (s *snapshotStore) Open(id string) (*raft.SnapshotMeta, io.ReadCloser, error) {
	meta, data, err := s.FileSnapshotStore.Open(id)
	if err != nil {
		if latest, _ := s.latest(); latest.ID == id { // an older one has merely been replaced
			s.unreadable.Store(true)
		}
	}
	return meta, data, err
}

func (s *snapshotStore) check() {
	if latest, _ := s.latest(); latest.ID != "" {
		if _, data, err := s.Open(latest.ID); err == nil {
			_ = data.Close() // it was only read
		}
	}
}
