package node

import (
	"fmt"
	"runtime/debug"
	"time"

	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"
	"go.etcd.io/bbolt"

	"github.com/fayid/fayid/internal/hooks"
	"github.com/fayid/fayid/internal/notify"
)

const (
	cachedEntries = 256
	deleteStep    = 512
)

// A logStore is Raft's log, synced with every append.
type logStore struct {
	*raft.LogCache
	bolt     *raftboltdb.BoltStore
	appended notify.Signal
}

func openLog(path string) (s *logStore, err error) {
	// bbolt answers a damaged file with a panic or a fault.
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%s is damaged (%v): empty the directory and join the cluster again", path, cause)
		}
	}()
	bolt, err := raftboltdb.New(raftboltdb.Options{
		Path: path, MsgpackUseNewTimeFormat: true,
		BoltOptions: &bbolt.Options{Timeout: time.Second, NoFreelistSync: true, FreelistType: bbolt.FreelistMapType},
	})
	if err != nil {
		return nil, fmt.Errorf("cannot open %s: %w", path, err)
	}
	cache, err := raft.NewLogCache(cachedEntries, bolt)
	return &logStore{LogCache: cache, bolt: bolt}, err
}

func (s *logStore) StoreLog(entry *raft.Log) error { return s.StoreLogs([]*raft.Log{entry}) }

func (s *logStore) StoreLogs(entries []*raft.Log) error {
	hooks.Point("before-log-append")
	if err := s.LogCache.StoreLogs(entries); err != nil {
		return err
	}
	hooks.Point("after-log-append")
	s.appended.Raise()
	return nil
}

// DeleteRange compacts in steps, since one large deletion blocks appends. A
// conflicting tail goes in one piece, or a crash could leave a hole.
func (s *logStore) DeleteRange(from, to uint64) error {
	first, err := s.FirstIndex()
	for ; err == nil && from <= first && first+deleteStep < to; from = first {
		if err = s.bolt.DeleteRange(first, first+deleteStep-1); err == nil {
			first, err = s.FirstIndex()
		}
		if first == 0 { // nothing is left
			break
		}
	}
	if err != nil {
		return err
	}
	return s.LogCache.DeleteRange(from, to)
}

func (s *logStore) holds(at position) bool {
	var entry raft.Log
	return s.GetLog(at.index, &entry) == nil && entry.Term == at.term
}
