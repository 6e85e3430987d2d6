package node

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"

	"github.com/hashicorp/raft"
)

// A checkedLog gives each stored entry a checksum. bbolt has none, and the store
// is rebuilt from these entries, so damage would otherwise be served and replicated.
type checkedLog struct {
	raft.LogStore
	damaged func(cause error) error
}

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func checksum(index uint64, entry *raft.Log) []byte {
	head := binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64([]byte{byte(entry.Type)}, index), entry.Term)
	return binary.BigEndian.AppendUint32(nil, crc32.Update(crc32.Checksum(head, castagnoli), castagnoli, entry.Data))
}

func (l checkedLog) StoreLog(entry *raft.Log) error { return l.StoreLogs([]*raft.Log{entry}) }

func (l checkedLog) StoreLogs(entries []*raft.Log) error {
	stored := make([]*raft.Log, len(entries))
	for i, entry := range entries {
		stored[i] = new(*entry) // Raft shares the original
		stored[i].Extensions = checksum(entry.Index, entry)
	}
	return l.LogStore.StoreLogs(stored)
}

func (l checkedLog) GetLog(index uint64, entry *raft.Log) error {
	err := l.LogStore.GetLog(index, entry)
	switch {
	case errors.Is(err, raft.ErrLogNotFound):
		return err
	case err != nil:
		return l.damaged(fmt.Errorf("entry %d cannot be read", index))
	case entry.Index != index || !bytes.Equal(entry.Extensions, checksum(index, entry)):
		return l.damaged(fmt.Errorf("entry %d does not match its checksum", index))
	}
	entry.Extensions = nil
	return nil
}
