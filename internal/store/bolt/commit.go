package bolt

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
	"github.com/lamplighter-pki/lamplighter/internal/store"
)

// A write is one caller's transaction.
type write = store.Write[func(*txn) error]

// write runs apply in the next commit, and waits until that is on disk.
func (s *Store) write(ctx context.Context, apply func(*txn) error) error {
	return s.writer.DoNow(ctx, apply)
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
	t := &txn{tx: tx, buffers: s.spare}
	defer func() { s.spare = t.spare() }()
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
	for _, c := range t.changes {
		if err := t.apply(c); err != nil {
			return err
		}
		b.note(c, t.now)
	}
	// Most of what a change takes away, it adds again.
	for i, tally := range t.added {
		if i >= len(t.removed) || t.removed[i] != tally {
			b.counts[tally]++
		}
	}
	for i, tally := range t.removed {
		if i >= len(t.added) || t.added[i] != tally {
			b.counts[tally]--
		}
	}
	return nil
}

func (b *batch) note(c row, now time.Time) {
	switch b.dirty = true; {
	case c.value == nil:
	case c.bucket == dueJobs:
		_, at, _ := splitDueKey(c.key)
		b.jobsReady = b.jobsReady || at <= timeKey(now)
	case c.bucket == dueReviews:
		b.reviewsReady = b.reviewsReady || c.key[:numberSize] <= timeKey(now)
	}
}
