package upkeep

import (
	"cmp"
	"context"
	"fmt"
	"reflect"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/store"
)

// Compare fails unless two stores at rest have the same devices, jobs, certificates,
// counters and shelves, and the same audit checkpoint.
func Compare(ctx context.Context, a, b store.Store, shelves []string) error {
	both := [2]store.Store{a, b}
	err := cmp.Or(
		sameLists("devices", both, func(s store.Store, p store.Page) (store.List[fleet.Device], error) {
			return s.Devices(ctx, fleet.DeviceFilter{}, p)
		}),
		sameLists("jobs", both, func(s store.Store, p store.Page) (store.List[fleet.Job], error) {
			return s.Jobs(ctx, fleet.JobFilter{}, p)
		}),
		sameLists("certificates", both, func(s store.Store, p store.Page) (store.List[fleet.Certificate], error) {
			return s.Certificates(ctx, fleet.CertificateFilter{}, p)
		}),
	)
	_, errCounts := same("counters", both, func(s store.Store) (fleet.Counts, error) { return s.Counts(ctx, "") })
	_, errLog := same("audit checkpoints", both, func(s store.Store) ([]byte, error) {
		_, signed, err := s.Checkpoint(ctx)
		return signed, err
	})
	for _, name := range shelves {
		_, errShelf := same(name, both, func(s store.Store) (map[string][]byte, error) { return s.ReadShelf(ctx, name) })
		err = cmp.Or(err, errShelf)
	}
	return cmp.Or(err, errCounts, errLog)
}

func same[T any](what string, both [2]store.Store, read func(store.Store) (T, error)) (T, error) {
	a, errA := read(both[0])
	b, errB := read(both[1])
	if err := cmp.Or(errA, errB); err != nil || reflect.DeepEqual(a, b) {
		return a, err
	}
	return a, fmt.Errorf("the %s differ", what)
}

func sameLists[T any](what string, both [2]store.Store, read func(store.Store, store.Page) (store.List[T], error)) error {
	for _, err := range store.All(func(p store.Page) (store.List[T], error) {
		return same(what, both, func(s store.Store) (store.List[T], error) { return read(s, p) })
	}) {
		if err != nil {
			return err
		}
	}
	return nil
}
