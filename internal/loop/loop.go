// Package loop runs the service's background work.
package loop

import (
	"context"
	"log/slog"
	"time"
)

// failurePause keeps a lasting fault, such as a full disk, from becoming a busy loop.
const failurePause = 2 * time.Second

// A Loop repeats one step. It remembers nothing: what is due is in the store.
type Loop struct {
	Name string
	Log  *slog.Logger
	// Step does some of the work that is due, and reports whether there may be more.
	Step func(context.Context) (more bool, err error)
	// When there is no more, the loop rests for Poll, or until Wake.
	Poll time.Duration
	Wake <-chan struct{}
	// Failed is told of each error from Step.
	Failed func(error)
}

// Run returns when ctx ends.
func (l Loop) Run(ctx context.Context) {
	log := Quiet(l.Log)
	for {
		more, err := l.Step(ctx)
		switch {
		case ctx.Err() != nil:
			return
		case err != nil:
			log.Warn(l.Name+" failed, and will try again", "error", err)
			l.Failed(err)
			Sleep(ctx, failurePause)
		case !more:
			select {
			case <-ctx.Done():
				return
			case <-l.Wake:
			case <-time.After(l.Poll):
			}
		}
	}
}

// Sleep waits for d, and reports false if ctx ended first.
func Sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}
