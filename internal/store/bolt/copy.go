package bolt

import (
	"context"
	"crypto/sha256"
	"errors"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"go.etcd.io/bbolt"

	"github.com/lamplighter-pki/lamplighter/internal/datadir"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/store"
	"github.com/lamplighter-pki/lamplighter/internal/store/record"
)

// Snapshot makes a store in folder that is this one at one moment, while writes go
// on. folder must be on the same file system, since blobs are only linked.
func (s *Store) Snapshot(ctx context.Context, folder string) error {
	// Blobs are linked on both sides of that moment, to have those that are
	// deleted just after it and those that are added just before.
	if err := s.linkBlobs(folder); err != nil {
		return err
	}
	_, err := view(ctx, s, func(tx *bbolt.Tx) (none struct{}, _ error) {
		return none, errors.Join(s.linkBlobs(folder), tx.CopyFile(filepath.Join(folder, filepath.Base(s.path)), 0o600))
	})
	return err
}

func (s *Store) linkBlobs(folder string) error {
	for _, kind := range store.BlobKinds {
		digests, err := s.Digests(context.Background(), kind)
		if err := errors.Join(err, os.MkdirAll(filepath.Join(folder, string(kind)), 0o700)); err != nil {
			return err
		}
		for _, digest := range digests {
			err := os.Link(filepath.Join(s.folder(kind), digest), filepath.Join(folder, string(kind), digest))
			if err != nil && !errors.Is(err, fs.ErrExist) && !errors.Is(err, fs.ErrNotExist) {
				return err
			}
		}
	}
	return nil
}

// Digests implements [store.Blobs].
func (s *Store) Digests(_ context.Context, kind store.BlobKind) (digests []string, _ error) {
	entries, err := os.ReadDir(s.folder(kind))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	for _, entry := range entries {
		if len(entry.Name()) == 2*sha256.Size {
			digests = append(digests, entry.Name())
		}
	}
	return digests, err
}

const compactBatch = 64 << 20

// Compact replaces the file with a copy that has no free pages, and closes the
// store. The old file is whole until the new one takes its name.
func (s *Store) Compact() error {
	defer s.Close()
	folder, err := datadir.Dir(filepath.Dir(s.path)).Scratch()
	if err != nil {
		return err
	}
	defer os.RemoveAll(folder)
	draft := filepath.Join(folder, "compact")
	fresh, err := bbolt.Open(draft, 0o600, nil)
	if err != nil {
		return err
	}
	fresh.AllocSize = 64 << 10
	if err := errors.Join(guarded(func() error { return bbolt.Compact(fresh, s.db, compactBatch) }), fresh.Close()); err != nil {
		return err
	} else if err := os.Rename(draft, s.path); err != nil {
		return err
	}
	return datadir.Sync(filepath.Dir(s.path))
}

// Used returns how far the file has been filled, free pages included. The file
// itself grows ahead of that, in large steps.
func (s *Store) Used() int64 {
	size, _ := view(context.Background(), s, func(tx *bbolt.Tx) (int64, error) { return tx.Size(), nil }) // zero once it is closed
	return size
}

// Remainder returns what a move to another back end needs, and cannot get through
// [store.Store].
func (s *Store) Remainder(ctx context.Context) (store.Remainder, error) {
	return view(ctx, s, func(tx *bbolt.Tx) (r store.Remainder, err error) {
		r.Counters = map[fleet.Tally]int{}
		for key, value := range withPrefix(counters.in(tx), nil) {
			parts := strings.SplitN(string(key), "\x00", 3)
			r.Counters[fleet.Tally{Organisation: fleet.Organisation(parts[0]), Counter: fleet.Counter{Group: fleet.Group(parts[1]), Name: parts[2]}}] = int(numberOf(value))
		}
		for key := range withPrefix(shelves.in(tx), nil) {
			name, _, _ := strings.Cut(string(key), "\x00")
			r.Shelves = slices.Compact(append(r.Shelves, name))
		}
		r.CRLs, err = decodeAll(withPrefix(crls.in(tx), nil), math.MaxInt, record.CRL)
		return r, err
	})
}
