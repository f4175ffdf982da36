package bolt

import (
	"context"
	"slices"

	"go.etcd.io/bbolt"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
)

// Each priority has its own lane in dueJobs, so that the urgent job is found
// without reading past a backlog of others.
const laneSize = 1

func laneKey(p fleet.Priority) string { return string([]byte{byte(fleet.MaxPriority - p)}) }

// Claim implements [store.Queues].
func (s *Store) Claim(ctx context.Context, n int, begin func(*fleet.Dossier, *fleet.Job)) error {
	return s.write(ctx, func(t *txn) error {
		claimed := map[fleet.DeviceID]bool{}
		cursor := t.bucket(dueJobs).Cursor()
		key, value := cursor.First()
		for key != nil && len(claimed) < n {
			if numberOf(key[laneSize:]) > t.now.UnixMicro() {
				key, value = cursor.Seek(slices.Concat(key[:laneSize], []byte{0xff}))
				continue
			}
			if device, job := fleet.DeviceID(value), fleet.JobID(key[laneSize+numberSize:]); !claimed[device] {
				claimed[device] = true
				err := t.update(fleet.Dispatcher, device, func(d *fleet.Dossier) error {
					begin(d, d.Job(job))
					return nil
				})
				if err != nil {
					return err
				}
			}
			key, value = cursor.Next()
		}
		return nil
	})
}

// DueReviews implements [store.Queues].
func (s *Store) DueReviews(ctx context.Context, n int) ([]fleet.Device, error) {
	now := s.Now().UnixMicro()
	return view(ctx, s, func(tx *bbolt.Tx) ([]fleet.Device, error) {
		var due []fleet.Device
		for key := range withPrefix(dueReviews.in(tx), nil) {
			if len(due) == n || numberOf(key) > now {
				break
			}
			device, err := getDevice(tx, fleet.DeviceID(key[numberSize:]))
			if err != nil {
				return nil, err
			}
			due = append(due, device)
		}
		return due, nil
	})
}

// JobsReady implements [store.Queues].
func (s *Store) JobsReady() <-chan struct{} { return s.jobsReady }

// ReviewsReady implements [store.Queues].
func (s *Store) ReviewsReady() <-chan struct{} { return s.reviewsReady }
