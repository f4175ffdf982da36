package bolt

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"time"

	"go.etcd.io/bbolt"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
	"github.com/lamplighter-pki/lamplighter/internal/store"
	"github.com/lamplighter-pki/lamplighter/oslp"
)

// A write is one caller's transaction.
type write = store.Write[func(*txn) error]

// write runs apply in the next commit, and waits until that is on disk.
func (s *Store) write(ctx context.Context, apply func(*txn) error) error {
	return s.writer.Do(ctx, apply)
}

func (s *Store) share(waiting []*write) error {
	err := guarded(func() error { return s.commit(waiting) })
	if err == nil {
		return nil
	}
	if s.failing.Store(true); errors.Is(err, problem.Unavailable) { // it is damaged, and says so
		return err
	}
	return problem.Unavailable.Errorf("the store cannot be written: %w", err).WithHint("if the disk is full, work resumes when there is room")
}

func (s *Store) commit(waiting []*write) error {
	tx, err := s.db.Begin(true)
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }()

	b := batch{counts: map[fleet.Tally]int{}}
	t := &txn{tx: tx}
	for _, w := range waiting {
		t.reset(s.Now())
		if w.Err = store.Contain(func() error { return w.Work(t) }); w.Err == nil {
			if err := b.take(t); err != nil {
				return err
			}
		}
	}
	if !b.dirty {
		return nil
	}
	if err := b.saveCounts(tx); err != nil {
		return err
	}
	if err := tx.Commit(); err != nil {
		return err
	}
	s.failing.Store(false)
	if b.jobsReady {
		s.jobsReady.Raise()
	}
	if b.reviewsReady {
		s.reviewsReady.Raise()
	}
	return nil
}

// A txn is one write within a commit. It reads the file directly, but holds its
// own changes back, so that it can fail without disturbing the others.
type txn struct {
	tx      *bbolt.Tx
	buckets [bucketCount]*bbolt.Bucket
	now     time.Time

	changes        []row
	records        []fleet.Record
	added, removed []fleet.Tally
	uids           map[oslp.UID]bool // those it has given an owner
}

// A row is a key and its value. Among changes, a nil value deletes the key.
type row struct {
	bucket bucket
	key    string
	value  []byte
}

// present is the value of an index row, whose key says all.
var present = []byte{}

func (t *txn) reset(now time.Time) {
	t.now, t.uids = now, nil
	t.changes, t.records, t.added, t.removed = t.changes[:0], t.records[:0], t.added[:0], t.removed[:0]
}

func (t *txn) bucket(b bucket) *bbolt.Bucket {
	if t.buckets[b] == nil {
		t.buckets[b] = b.in(t.tx)
		if layout[b].appends {
			t.buckets[b].FillPercent = 1
		}
	}
	return t.buckets[b]
}

func (t *txn) put(b bucket, key string, value []byte) {
	t.changes = append(t.changes, row{b, key, value})
}

// A batch gathers what the writes of one commit have in common.
type batch struct {
	dirty, jobsReady, reviewsReady bool
	counts                         map[fleet.Tally]int
}

// take carries out a transaction's changes.
func (b *batch) take(t *txn) error {
	for _, r := range t.records {
		number, err := t.bucket(records).NextSequence()
		if err != nil {
			return err
		}
		line, err := json.Marshal(r)
		if err != nil {
			return err
		}
		t.put(records, numberKey(int64(number-1)), line)
	}
	// bbolt splits a page only at the commit. Until then it is one slice, and
	// many insertions in random order would take quadratic time.
	slices.SortStableFunc(t.changes, func(x, y row) int {
		return cmp.Or(cmp.Compare(x.bucket, y.bucket), strings.Compare(x.key, y.key))
	})
	now := timeKey(t.now)
	for _, c := range t.changes {
		b.dirty = true
		if c.value == nil {
			if err := t.bucket(c.bucket).Delete([]byte(c.key)); err != nil {
				return err
			}
			continue
		}
		if err := t.bucket(c.bucket).Put([]byte(c.key), c.value); err != nil {
			return err
		}
		if c.bucket == dueJobs {
			_, at, _ := splitDueKey(c.key)
			b.jobsReady = b.jobsReady || at <= now
		}
		b.reviewsReady = b.reviewsReady || c.bucket == dueReviews && c.key[:numberSize] <= now
	}
	for _, tally := range t.added {
		b.counts[tally]++
	}
	for _, tally := range t.removed {
		b.counts[tally]--
	}
	return nil
}
