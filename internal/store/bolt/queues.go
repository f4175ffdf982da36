package bolt

import (
	"bytes"
	"cmp"
	"context"
	"slices"
	"time"

	"go.etcd.io/bbolt"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
)

// A key of dueJobs is the length of its lane's key, that key, the time and the job.
func dueKey(lane fleet.Lane, at time.Time, job fleet.JobID) string {
	c := codec{data: make([]byte, 1, 96)}
	laneFields(&c, &lane)
	c.data[0] = byte(len(c.data) - 1)
	return string(append(append(c.data, timeKey(at)...), job...))
}

func splitDueKey[Key string | []byte](key Key) (lane, at, job Key) {
	end := 1 + int(key[0])
	return key[:end], key[end : end+numberSize], key[end+numberSize:]
}

// Claim implements [store.Queues].
func (s *Store) Claim(ctx context.Context, n int, admit func(fleet.Lane) int, begin func(*fleet.Dossier, *fleet.Job)) error {
	return s.write(ctx, func(t *txn) error {
		due, err := t.dueJobs(n, admit)
		claimed := map[fleet.DeviceID]bool{}
		for _, c := range due {
			if err != nil || len(claimed) == n {
				break
			} else if !claimed[c.device] {
				claimed[c.device] = true
				err = t.update(fleet.Dispatcher, c.device, func(d *fleet.Dossier) error {
					begin(d, d.Job(c.job))
					return nil
				})
			}
		}
		return err
	})
}

type candidate struct {
	priority fleet.Priority
	at       int64
	job      fleet.JobID
	device   fleet.DeviceID
}

// dueJobs returns the first n due jobs of each lane, in the order of their turn.
func (t *txn) dueJobs(n int, admit func(fleet.Lane) int) (due []candidate, _ error) {
	cursor := t.bucket(dueJobs).Cursor()
	for key, device := cursor.First(); key != nil; {
		var lane fleet.Lane
		prefix, _, _ := splitDueKey(key)
		if err := decode(prefix[1:], &lane, laneFields); err != nil {
			return nil, err
		}
		for room := min(n, admit(lane)); room > 0 && bytes.HasPrefix(key, prefix); room-- {
			_, at, job := splitDueKey(key)
			if numberOf(at) > t.now.UnixMicro() {
				break
			}
			due = append(due, candidate{lane.Priority, numberOf(at), fleet.JobID(job), fleet.DeviceID(device)})
			key, device = cursor.Next()
		}
		key, device = cursor.Seek(slices.Concat(prefix, []byte{0xff}))
	}
	slices.SortFunc(due, func(a, b candidate) int { return cmp.Or(cmp.Compare(b.priority, a.priority), cmp.Compare(a.at, b.at)) })
	return due, nil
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
