package store

import (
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
		alone := func(when string, want time.Duration) {
			began := time.Now()
			if err := c.Do(t.Context(), 0); err != nil || time.Since(began) != want {
				t.Errorf("%s, a write took %v with error %v, want %v", when, time.Since(began), err, want)
			}
		}
		for range 2 * crowd {
			alone("one after another", commit)
		}

		var writers sync.WaitGroup
		for i := range 4 * crowd {
			writers.Go(func() { _ = c.Do(t.Context(), i) })
		}
		writers.Wait()
		alone("in a rush", rushSpacing+commit)
		time.Sleep(rushLasts)
		alone("after it", commit)
		alone("and from then on", commit)
	})
}
