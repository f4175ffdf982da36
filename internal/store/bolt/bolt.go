// Package bolt keeps the store in one bbolt file, for one process.
package bolt

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync/atomic"
	"syscall"
	"time"

	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/lamplighter-pki/lamplighter/internal/datadir"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
	"github.com/lamplighter-pki/lamplighter/internal/store"
)

// ErrInUse means that another process has the file open.
var ErrInUse = errors.New("in use by another process")

// Store implements [store.Store].
type Store struct {
	db    *bbolt.DB
	path  string
	clock func() time.Time

	writer *store.Committer[func(*txn) error]
	spare  buffers // the writer's
	// failing says that the last commit did.
	failing atomic.Bool

	jobsReady, reviewsReady store.Signal
}

var _ store.Store = (*Store)(nil)

// Open opens the file at path, or creates it. It upgrades one of an older format,
// and leaves one that is newer or cut off untouched. A nil clock is the real one.
func Open(path string, clock func() time.Time) (*Store, error) {
	return openWith(path, clock, migrations)
}

func openWith(path string, clock func() time.Time, steps []migration) (*Store, error) {
	if clock == nil {
		clock = time.Now
	}
	s := &Store{path: path, clock: clock, jobsReady: store.NewSignal(), reviewsReady: store.NewSignal()}
	err := guarded(func() (err error) {
		if err := look(path, len(steps)+1); err != nil {
			return err
		}
		// Growing the map stalls every reader and writer, so start with room.
		s.db, err = bbolt.Open(path, 0o600, &bbolt.Options{Timeout: time.Millisecond, FreelistType: bbolt.FreelistMapType, InitialMmapSize: 1 << 30})
		if err != nil {
			return err
		} else if err := cmp.Or(datadir.Dir(filepath.Dir(path)).RemoveDrafts(), s.removeDrafts(), prepare(s.db, steps)); err != nil {
			return errors.Join(err, s.db.Close())
		}
		return nil
	})
	if errors.Is(err, bolterrors.ErrTimeout) {
		return nil, problem.Conflict.Errorf("%s is %w", path, ErrInUse).WithHint("is lamplighter serve running on this data folder?")
	} else if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	s.writer = store.NewCommitter(s.share)
	return s, nil
}

// look checks an existing file read-only, since opening it for writing already
// follows pointers that may lead past its end.
func look(path string, newest int) error {
	if info, err := os.Stat(path); err != nil || info.Size() == 0 {
		return nil // opening it says why
	}
	db, err := bbolt.Open(path, 0, &bbolt.Options{Timeout: time.Millisecond, ReadOnly: true})
	if _, ofTheSystem := errors.AsType[syscall.Errno](err); ofTheSystem || errors.Is(err, bolterrors.ErrTimeout) {
		return err
	} else if err != nil {
		return store.Damaged(err)
	}
	defer db.Close()
	_, err = formatOf(db, newest)
	return err
}

// Now is in UTC and whole microseconds, as every back end can store it.
func (s *Store) Now() time.Time { return s.clock().UTC().Truncate(time.Microsecond) }

// Check tries a write if the last one failed.
func (s *Store) Check(ctx context.Context) error {
	if !s.failing.Load() {
		return nil
	}
	return s.write(ctx, func(t *txn) error {
		// As large as the write that failed may have been, so that a few free pages do not pass for room.
		t.put(meta, "probe", make([]byte, probeSize))
		return nil
	})
}

const probeSize = 256 << 10

// Leads is always true: there is one process.
func (s *Store) Leads() bool { return true }

// Close may be called more than once.
func (s *Store) Close() error {
	s.writer.Close()
	return s.db.Close()
}

// view runs read on a snapshot. What it keeps, it must copy.
func view[T any](ctx context.Context, s *Store, read func(*bbolt.Tx) (T, error)) (result T, err error) {
	if err := ctx.Err(); err != nil {
		return result, err
	}
	err = guarded(func() error {
		return s.db.View(func(tx *bbolt.Tx) error {
			result, err = read(tx)
			return err
		})
	})
	return result, err
}
