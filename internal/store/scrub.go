package store

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/dgraph-io/badger/v4"
	"github.com/dgraph-io/badger/v4/table"

	"github.com/fayid/fayid/internal/pace"
)

// Scrub checks every block against its checksum, gently, until ctx ends. Damage
// to a key can hide its record, which no read would notice.
func (s *Store) Scrub(ctx context.Context) error {
	v := s.View()
	defer v.Close()
	if v.err != nil {
		return nil
	}
	var pacer pace.Pacer
	return v.generation.scrub(func() bool {
		pacer.Rest()
		return ctx.Err() == nil
	})
}

// scrub asks goOn before each table. Badger's own check cannot rest or be stopped.
func (g *Generation) scrub(goOn func() bool) (err error) {
	defer func() {
		if recover() != nil { // which is how Badger meets some damage
			err = fmt.Errorf("a table in %s cannot be read", g.dir)
		}
	}()
	var file bytes.Buffer
	for _, t := range g.db.Tables() {
		if !goOn() {
			break
		}
		err := checkTable(table.NewFilename(t.ID, g.dir), &file)
		// A compaction may have removed it meanwhile.
		if err != nil && slices.ContainsFunc(g.db.Tables(), func(now badger.TableInfo) bool { return now.ID == t.ID }) {
			return err
		}
	}
	return nil
}

func checkTable(path string, file *bytes.Buffer) error {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	file.Reset()
	_, err = file.ReadFrom(f)
	if err := errors.Join(err, f.Close()); err != nil {
		return err
	}
	if t, err := table.OpenInMemoryTable(file.Bytes(), 0, new(table.Options)); err != nil || t.VerifyChecksum() != nil {
		return fmt.Errorf("%s does not match its checksums", path)
	}
	return nil
}
