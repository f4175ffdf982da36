package pusher

import (
	"context"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/lamplighter-pki/lamplighter/internal/loop"
	"github.com/lamplighter-pki/lamplighter/internal/store"
)

// A pace says how many exchanges may start. It is asked before jobs are claimed,
// so that no job sits on its lease, and an urgent one never queues in memory.
type pace struct {
	limiter  *rate.Limiter // nil without a cap
	free     atomic.Int64
	finished store.Signal
	// reserve is kept for what people ask for, since silent devices can hold all the rest for long.
	reserve int
}

func newPace(perSecond, concurrency int) *pace {
	p := &pace{finished: store.NewSignal(), reserve: concurrency / 16}
	p.free.Store(int64(concurrency))
	if perSecond > 0 {
		// Starting in small bursts lets claims share commits. The burst comes off
		// the rate, so that no second holds more than the cap.
		burst := max(1, perSecond/20)
		p.limiter = rate.NewLimiter(rate.Limit(perSecond-burst+1), burst)
	}
	return p
}

// wait returns how many exchanges may start now, as soon as that is any.
func (p *pace) wait(ctx context.Context) (int, error) {
	for p.free.Load() == 0 {
		select {
		case <-p.finished:
		case <-ctx.Done():
			return 0, ctx.Err()
		}
	}
	if p.limiter == nil {
		return int(p.free.Load()), nil
	}
	wanted := float64(p.limiter.Burst()+1) / 2
	if short := wanted - p.limiter.Tokens(); short > 0 {
		if !loop.Sleep(ctx, time.Duration(short/float64(p.limiter.Limit())*float64(time.Second))+1) {
			return 0, ctx.Err()
		}
	}
	return min(int(p.free.Load()), max(1, int(p.limiter.Tokens()))), nil
}

// spare returns how many exchanges may be started for routine work.
func (p *pace) spare() int { return int(p.free.Load()) - p.reserve }

func (p *pace) start(n int) {
	p.free.Add(-int64(n))
	if p.limiter != nil {
		p.limiter.ReserveN(time.Now(), n)
	}
}

func (p *pace) finish() {
	p.free.Add(1)
	p.finished.Raise()
}
