package main

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"runtime"

	"github.com/fayid/fayid"
	"github.com/fayid/fayid/fsm"
	"github.com/fayid/fayid/internal/backup"
	"github.com/fayid/fayid/internal/command"
	"github.com/fayid/fayid/internal/secrets"
	"github.com/fayid/fayid/internal/wire"
)

const (
	personasPerOwner = 10
	shardSize        = 2500 * personasPerOwner

	preloadCluster = "preloaded"
	preloadTime    = 1_767_225_600 // any past time: a restore starts the clock again
	preloadIndex   = 1
)

// preloadedKey returns the public key of the ith preloaded persona.
func preloadedKey(i int) fayid.PublicKey { return hashedKey('p', i) }

// A preloader makes backups of a cluster that holds many personas, by the
// state machine's own rules but with no signatures, log or network.
//
// One machine would spend most of its time on compacting. So each shard of the
// personas goes through a small machine of its own, and their sorted snapshots
// are merged. A test shows that the result is what one machine would hold.
type preloader struct {
	key      []byte // the content of the cluster key file
	sealed   []byte
	identity *secrets.Identity
	scratch  string
}

// newPreloader uses the secrets kept in dir, or makes them.
func newPreloader(dir, scratch string) (*preloader, error) {
	key, err := keep(filepath.Join(dir, "cluster.key"), func() []byte { return []byte(secrets.GenerateKey() + "\n") })
	if err != nil {
		return nil, err
	}
	keys, err := secrets.ParseKeys(key)
	if err != nil {
		return nil, err
	}
	p := &preloader{key: key, scratch: scratch}
	if p.sealed, err = keep(filepath.Join(dir, "sealed"), keys.SealNew); err == nil {
		p.identity, err = keys.Unseal(p.sealed)
	}
	if err != nil {
		return nil, fmt.Errorf("%w (remove %s to start afresh)", err, dir)
	}
	return p, nil
}

func keep(path string, fresh func() []byte) ([]byte, error) {
	data, err := os.ReadFile(path)
	if errors.Is(err, os.ErrNotExist) {
		data = fresh()
		err = os.WriteFile(path, data, 0o600)
	}
	return data, err
}

// backup returns the path of a backup in dir with size personas, and makes it
// if need be. Its name holds the hash of a small state, so that a change to the
// stored format makes a new one.
func (p *preloader) backup(ctx context.Context, dir string, size int) (string, error) {
	sum := sha256.New()
	if err := p.writeShard(sum, 0, 2*personasPerOwner); err != nil {
		return "", err
	}
	path := filepath.Join(dir, fmt.Sprintf("%d-%x.backup", size, sum.Sum(nil)[:6]))
	if _, err := os.Stat(path); err == nil {
		return path, nil
	}
	outdated, _ := filepath.Glob(filepath.Join(dir, fmt.Sprintf("%d-*.backup*", size)))
	for _, old := range outdated {
		if err := os.Remove(old); err != nil {
			return "", err
		}
	}
	progress("preloading %d personas into %s", size, path)
	f, err := os.Create(path + ".part")
	if err != nil {
		return "", err
	}
	header := backup.Header{Cluster: preloadCluster, Index: preloadIndex, TimeSec: preloadTime, Secrets: p.sealed}
	err = backup.Write(f, header, func(w io.Writer) error { return p.writeSnapshot(ctx, w, size, shardSize) })
	if err := errors.Join(err, f.Close()); err != nil {
		return "", errors.Join(err, os.Remove(f.Name()))
	}
	return path, os.Rename(f.Name(), path)
}

// writeSnapshot needs a perShard that splits no owner's personas.
func (p *preloader) writeSnapshot(ctx context.Context, w io.Writer, size, perShard int) error {
	dir, err := os.MkdirTemp(p.scratch, "shards-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	shards := make([]io.Reader, (size+perShard-1)/perShard)
	files := make([]*os.File, len(shards))
	defer func() {
		for _, f := range files {
			f.Close()
		}
	}()
	err = each(ctx, runtime.GOMAXPROCS(0), len(shards), func(_ context.Context, _, i int) (err error) {
		if files[i], err = os.CreateTemp(dir, ""); err != nil {
			return err
		}
		if i%40 == 39 {
			progress("shard %d of %d", i+1, len(shards))
		}
		shards[i] = io.NewSectionReader(files[i], 0, 1<<62)
		return p.writeShard(files[i], i*perShard, min(size, (i+1)*perShard))
	})
	if err != nil {
		return err
	}
	return mergeShards(w, shards, keysOf(min(size, perShard)), keysOf(size))
}

// keysOf counts the keys of so many personas and of their owners.
func keysOf(personas int) uint64 {
	return uint64(personas + (personas+personasPerOwner-1)/personasPerOwner)
}

// writeShard writes the lasting state of a machine with the personas from one
// number up to another.
func (p *preloader) writeShard(w io.Writer, from, to int) (err error) {
	dir, err := os.MkdirTemp(p.scratch, "machine-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	m, err := fsm.Open(dir, slog.New(slog.DiscardHandler))
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, m.Close(true)) }() // as damaged, which spares it the seal

	batch := command.Batch{Time: preloadTime, Commands: []command.Command{{Op: command.Found, Name: preloadCluster, Secrets: p.sealed}}}
	add := func(cmd command.Command) {
		cmd.ExpiresAt = preloadTime + 1
		binary.BigEndian.PutUint64(cmd.Nonce[:], uint64(len(batch.Commands)))
		batch.Commands = append(batch.Commands, cmd)
	}
	var owner fayid.ID
	for i := from; i < to; i++ {
		if i%personasPerOwner == 0 {
			owner = p.identity.Ref(hashedKey('h', i))
			add(command.Command{Op: command.RegisterHuman, Signer: owner})
		}
		key := preloadedKey(i)
		add(command.Command{Op: command.CreateIFay, Signer: owner, Key: key, KeyRef: p.identity.Ref(key)})
	}
	outcomes, err := m.Apply([]fsm.Entry{{Index: preloadIndex, Data: wire.Marshal(&batch)}})
	if err != nil {
		return err
	}
	for _, out := range outcomes[0] {
		if out.Refusal != nil {
			return out.Refusal
		}
	}
	v := m.View()
	defer v.Close()
	return v.WriteLasting(w)
}
