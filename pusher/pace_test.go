package pusher

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/testkit"
)

func TestNoSecondHoldsMoreThanTheRate(t *testing.T) {
	for _, perSecond := range []int{1, 7, 50, 500} {
		synctest.Test(t, func(t *testing.T) {
			p := newPace(perSecond, 1<<20)
			var starts []time.Time
			for end := time.Now().Add(10 * time.Second); time.Now().Before(end); {
				n := testkit.Must(p.wait(t.Context()))
				p.start(n)
				for range n {
					starts = append(starts, time.Now())
				}
			}
			for i, start := range starts[perSecond:] {
				if gap := start.Sub(starts[i]); gap < time.Second-time.Microsecond {
					t.Fatalf("rate %d: %d starts within %v", perSecond, perSecond+1, gap)
				}
			}
			if len(starts) < 9*perSecond {
				t.Errorf("rate %d: only %d starts in ten seconds", perSecond, len(starts))
			}
		})
	}
}

func TestConcurrencyWaitsForAFreeSlot(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, began := newPace(0, 3), time.Now()
		p.start(testkit.Must(p.wait(t.Context())))
		time.AfterFunc(time.Minute, p.finish)
		testkit.Equal(t, "room", testkit.Must(p.wait(t.Context())), 1)
		testkit.Equal(t, "wait", time.Since(began), time.Minute)
	})
}
