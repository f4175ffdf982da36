package bolt

import (
	"bytes"
	"cmp"
	"context"
	"slices"
	"time"

	"go.etcd.io/bbolt"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/store"
	"github.com/lamplighter-pki/lamplighter/internal/store/record"
)

// A key of dueJobs is the length of its lane's key, that key, the time and the job.
func dueKey(lane fleet.Lane, at time.Time, job fleet.JobID) string {
	key := record.Lane.Append(make([]byte, 1, 80), &lane)
	key[0] = byte(len(key) - 1)
	return string(key) + timeKey(at) + string(job)
}

func splitDueKey[Key string | []byte](key Key) (lane, at, job Key) {
	end := 1 + int(key[0])
	return key[:end], key[end : end+numberSize], key[end+numberSize:]
}

// Claim implements [store.Queues].
func (s *Store) Claim(ctx context.Context, n int, admit func(fleet.Lane) int, begin func(*fleet.Dossier, *fleet.Job)) error {
	return s.write(ctx, func(t *txn) error {
		due, err := t.dueJobs(n, admit)
		for _, c := range due {
			err = cmp.Or(err, t.update(fleet.Dispatcher, c.Device, func(d *fleet.Dossier) error {
				begin(d, d.Job(c.Job))
				return nil
			}))
		}
		return err
	})
}

// dueJobs returns the n jobs whose turn it is.
func (t *txn) dueJobs(n int, admit func(fleet.Lane) int) (due []store.Due, _ error) {
	cursor := t.bucket(dueJobs).Cursor()
	for key, device := cursor.First(); key != nil; {
		var lane fleet.Lane
		prefix, _, _ := splitDueKey(key)
		if err := record.Lane.Decode(prefix[1:], &lane); err != nil {
			return nil, err
		}
		for room := min(n, admit(lane)); room > 0 && bytes.HasPrefix(key, prefix); room-- {
			_, at, job := splitDueKey(key)
			if numberOf(at) > t.now.UnixMicro() {
				break
			}
			due = append(due, store.Due{Lane: lane, At: time.UnixMicro(numberOf(at)), Job: fleet.JobID(job), Device: fleet.DeviceID(device)})
			key, device = cursor.Next()
		}
		key, device = cursor.Seek(slices.Concat(prefix, []byte{0xff}))
	}
	return store.InTurn(due, n), nil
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
			due = append(due, *device)
		}
		return due, nil
	})
}

// JobsReady implements [store.Queues].
func (s *Store) JobsReady() <-chan struct{} { return s.jobsReady }

// ReviewsReady implements [store.Queues].
func (s *Store) ReviewsReady() <-chan struct{} { return s.reviewsReady }
