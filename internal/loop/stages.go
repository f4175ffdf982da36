package loop

import (
	"context"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/errgroup"
)

// preparers is enough to keep an HSM across a network busy.
const preparers = 16

// PrepareThenStore works through a batch in two stages, and returns the first error.
// A few goroutines prepare the items, which keeps their stacks and the caches warm.
// Then the writes that they return all run at once, and so share a commit.
func PrepareThenStore[T any](ctx context.Context, items []T, prepare func(*T) (store func() error)) error {
	writes := make([]func() error, len(items))
	var taken atomic.Int64
	var preparing sync.WaitGroup
	for range min(preparers, len(items)) {
		preparing.Go(func() {
			for i := int(taken.Add(1)) - 1; i < len(items) && ctx.Err() == nil; i = int(taken.Add(1)) - 1 {
				writes[i] = prepare(&items[i])
			}
		})
	}
	if preparing.Wait(); ctx.Err() != nil {
		return ctx.Err()
	}
	var storing errgroup.Group
	for _, write := range writes {
		storing.Go(write)
	}
	return storing.Wait()
}
