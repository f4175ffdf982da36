package store

import (
	"context"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

func TestOnlyARushMakesAWriteWait(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const commit = time.Millisecond
		c := NewCommitter(func([]*Write[int]) error {
			time.Sleep(commit)
			return nil
		})
		defer c.Close()
		alone := func(when string, do func(context.Context, int) error, want time.Duration) {
			began := time.Now()
			if err := do(t.Context(), 0); err != nil || time.Since(began) != want {
				t.Errorf("%s, a write took %v with error %v, want %v", when, time.Since(began), err, want)
			}
		}
		for range 2 * crowd {
			alone("one after another", c.Do, commit)
		}

		var writers sync.WaitGroup
		for i := range 4 * crowd {
			writers.Go(func() { _ = c.Do(t.Context(), i) })
		}
		writers.Wait()
		alone("in a rush", c.Do, rushSpacing+commit)
		alone("in a rush, but urgent", c.DoNow, commit)
		time.Sleep(rushLasts)
		alone("after it", c.Do, commit)
		alone("and from then on", c.Do, commit)
	})
}
