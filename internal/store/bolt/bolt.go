// Package bolt keeps the store in one bbolt file, for one process.
package bolt

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/lamplighter-pki/lamplighter/internal/problem"
	"github.com/lamplighter-pki/lamplighter/internal/store"
)

// format is the version of the layout in layout.go and of the records in records.go.
const format = 1

var formatKey = []byte("format")

// Store implements [store.Store].
type Store struct {
	db    *bbolt.DB
	path  string
	clock func() time.Time

	writes  chan *write
	closing sync.RWMutex // held for reading by those who send to writes
	closed  bool
	stopped chan struct{}
	// failure is why the last commit failed, if it did.
	failure atomic.Pointer[error]

	jobsReady, reviewsReady store.Signal
}

var _ store.Store = (*Store)(nil)

// Open opens the file at path, or creates it. It fails at once if another
// process has it open, and leaves a file of a newer format untouched.
func Open(path string, clock func() time.Time) (*Store, error) {
	db, err := bbolt.Open(path, 0o600, &bbolt.Options{
		Timeout:      time.Millisecond,
		FreelistType: bbolt.FreelistMapType,
		// Growing the map stalls every reader and writer, so start with room.
		InitialMmapSize: 1 << 30,
	})
	if errors.Is(err, bolterrors.ErrTimeout) {
		return nil, problem.Conflict.Errorf("%s is in use by another process", path).
			WithHint("is lamplighter serve already running on this data folder?")
	} else if err != nil {
		return nil, fmt.Errorf("opening %s: %w", path, err)
	}
	s := &Store{
		db: db, path: path, clock: clock,
		writes: make(chan *write, maxBatch), stopped: make(chan struct{}),
		jobsReady: store.NewSignal(), reviewsReady: store.NewSignal(),
	}
	if err = prepare(db); err == nil {
		err = s.removeDrafts()
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("%s: %w", path, err), db.Close())
	}
	go s.commitLoop()
	return s, nil
}

// prepare checks the format of an existing file, or lays out an empty one.
func prepare(db *bbolt.DB) error {
	empty := false
	err := db.View(func(tx *bbolt.Tx) error {
		first, _ := tx.Cursor().First()
		if empty = first == nil; empty {
			return nil
		}
		if meta.in(tx) == nil {
			return errors.New("this is not a Lamplighter store")
		}
		if found := string(meta.in(tx).Get(formatKey)); found != strconv.Itoa(format) {
			return problem.Conflict.Errorf("the store has format %s, and this version of Lamplighter reads format %d", found, format).
				WithHint("run the version that wrote it, or a newer one")
		}
		return nil
	})
	if err != nil || !empty {
		return err
	}
	return db.Update(func(tx *bbolt.Tx) error {
		for _, b := range layout {
			if _, err := tx.CreateBucket([]byte(b.name)); err != nil {
				return err
			}
		}
		return meta.in(tx).Put(formatKey, []byte(strconv.Itoa(format)))
	})
}

// Now is in UTC and whole microseconds, as every back end can store it.
func (s *Store) Now() time.Time { return s.clock().UTC().Truncate(time.Microsecond) }

// Check fails from a failed commit until the next one that works.
func (s *Store) Check(context.Context) error {
	if err := s.failure.Load(); err != nil {
		return *err
	}
	return nil
}

// Close may be called more than once.
func (s *Store) Close() error {
	s.closing.Lock()
	if !s.closed {
		s.closed = true
		close(s.writes)
	}
	s.closing.Unlock()
	<-s.stopped
	return s.db.Close()
}

// view runs read on a snapshot. What it keeps, it must copy.
func view[T any](ctx context.Context, s *Store, read func(*bbolt.Tx) (T, error)) (result T, err error) {
	if err := ctx.Err(); err != nil {
		return result, err
	}
	err = s.db.View(func(tx *bbolt.Tx) error {
		result, err = read(tx)
		return err
	})
	return result, err
}
