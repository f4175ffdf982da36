package store

import (
	"cmp"
	"context"
	"fmt"
	"runtime/debug"
	"sync"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/problem"
)

const (
	// maxBatch bounds how many writes share a commit, and so how long the first waits.
	maxBatch = 1024
	// A commit that a crowd has shared starts a rush. While that lasts, commits are
	// spaced out, so that a page which many writes touch is written once.
	crowd       = 32
	rushLasts   = 250 * time.Millisecond
	rushSpacing = 25 * time.Millisecond
)

// A Write is one caller's part of a shared commit. It can fail alone, with Err.
type Write[W any] struct {
	Work W
	Err  error
	done chan struct{}
}

// A Committer lets writes share commits. A commit costs its syncs whatever is in
// it, so each takes every write that is waiting. Only in a rush does one wait for company.
type Committer[W any] struct {
	writes  chan *Write[W]
	closing sync.RWMutex // held for reading by those who send to writes
	closed  bool
	stopped chan struct{}
	hurry   Signal
}

// NewCommitter starts one. An error from commit fails all of its writes.
func NewCommitter[W any](commit func([]*Write[W]) error) *Committer[W] {
	c := &Committer[W]{writes: make(chan *Write[W], maxBatch), stopped: make(chan struct{}), hurry: NewSignal()}
	go func() {
		defer close(c.stopped)
		var waiting []*Write[W]
		var rushEnds, next time.Time
		for first := range c.writes {
			c.linger(time.Until(next))
			waiting = append(waiting[:0], first)
			for len(waiting) < maxBatch && c.Waiting() > 0 {
				waiting = append(waiting, <-c.writes)
			}
			failure := commit(waiting)
			for _, w := range waiting {
				w.Err = cmp.Or(w.Err, failure)
				close(w.done)
			}
			now := time.Now()
			if len(waiting) >= crowd {
				rushEnds = now.Add(rushLasts)
			}
			if now.Before(rushEnds) {
				next = now.Add(rushSpacing)
			}
			clear(waiting)
		}
	}()
	return c
}

func (c *Committer[W]) linger(pause time.Duration) {
	select {
	case <-c.hurry:
	default:
		if pause > 0 && c.Waiting() < maxBatch/2 {
			select {
			case <-c.hurry:
			case <-time.After(pause):
			}
		}
	}
}

// Waiting returns how many writes wait for the next commit.
func (c *Committer[W]) Waiting() int { return len(c.writes) }

// Do returns when work has been committed, or has failed.
func (c *Committer[W]) Do(ctx context.Context, work W) error { return c.do(ctx, work, false) }

// DoNow is Do for a caller that writes one thing after another, and so cannot wait
// for company even in a rush.
func (c *Committer[W]) DoNow(ctx context.Context, work W) error { return c.do(ctx, work, true) }

func (c *Committer[W]) do(ctx context.Context, work W, now bool) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	w := &Write[W]{Work: work, done: make(chan struct{})}
	c.closing.RLock()
	if c.closed {
		c.closing.RUnlock()
		return problem.Unavailable.Errorf("the store is closed")
	}
	c.writes <- w
	if c.closing.RUnlock(); now {
		c.hurry.Raise()
	}
	<-w.done
	return w.Err
}

// Close waits for the writes under way. It may be called more than once.
func (c *Committer[W]) Close() {
	c.closing.Lock()
	if !c.closed {
		c.closed = true
		close(c.writes)
	}
	c.closing.Unlock()
	<-c.stopped
}

// Contain turns a panic into the failure of one write. Otherwise a message that trips
// a rule would stop the service each time that its device sent it again.
func Contain(run func() error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("a transaction panicked: %v\n%s", cause, debug.Stack())
		}
	}()
	return run()
}
