package storetest

import (
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/store"
	"github.com/lamplighter-pki/lamplighter/internal/testkit"
)

func devicesOf(exchanges []*fleet.Exchange) (ids []fleet.DeviceID) {
	for _, x := range exchanges {
		ids = append(ids, x.Device.ID)
	}
	return ids
}

func claimGoesByPriorityThenAge(s *suite) {
	s.add("", "a", "b", "c", "d")
	s.rotate("c", 2)
	s.rotate("a", 2)
	s.rotate("b", 0)
	s.rotate("d", 9)
	<-s.store.JobsReady()
	testkit.Equal(s, "first", devicesOf(s.claim(2)), []fleet.DeviceID{"d", "c"})
	testkit.Equal(s, "then", devicesOf(s.claim(9)), []fleet.DeviceID{"a", "b"})
}

func leaseHidesAJobUntilItEnds(s *suite) {
	s.add("", "a")
	s.rotate("a", 0)
	first := s.claim(1)[0]
	testkit.Equal(s, "claims under the lease", len(s.claim(1)), 0)

	s.clock.Advance(timing.Lease + time.Second)
	testkit.Equal(s, "claims after the lease", len(s.claim(1)), 1)
	s.fails(s.store.Update(s.Context(), actor, "a", func(d *fleet.Dossier) error {
		_, err := d.Settle(first, fleet.Answer{}, timing)
		return err
	}), fleet.ErrLeaseLost)
}

func concurrentClaimsShareNothing(s *suite) {
	var want, got []fleet.DeviceID
	for i := range 60 {
		want = append(want, fleet.DeviceID(fmt.Sprintf("d%02d", i)))
		s.add("", want[i])
		s.rotate(want[i], 0)
	}
	var claimers sync.WaitGroup
	var results [6][]fleet.DeviceID
	for i := range results {
		claimers.Go(func() {
			for claimed := s.claim(4); len(claimed) > 0; claimed = s.claim(4) {
				results[i] = append(results[i], devicesOf(claimed)...)
			}
		})
	}
	claimers.Wait()
	got = slices.Sorted(slices.Values(slices.Concat(results[:]...)))
	testkit.Equal(s, "claimed", got, want)
}

func reviewsComeDueInOrder(s *suite) {
	due := func(n int) (ids []fleet.DeviceID) {
		for _, d := range testkit.Must(s.store.DueReviews(s.Context(), n)) {
			ids = append(ids, d.ID)
		}
		return ids
	}
	for _, id := range []fleet.DeviceID{"b", "a", "c"} {
		s.add("", id)
		s.clock.Advance(time.Second)
	}
	<-s.store.ReviewsReady()
	testkit.Equal(s, "without certificates", due(2), []fleet.DeviceID{"b", "a"})
	s.deliver("b")
	testkit.Equal(s, "after one rotation", due(9), []fleet.DeviceID{"a", "c"})
	s.clock.Advance(year / 2)
	testkit.Equal(s, "at its renewal", due(9), []fleet.DeviceID{"a", "c", "b"})
}

func oneJobForADeviceAtATime(s *suite) {
	s.add("", "a")
	s.rotate("a", 1)
	s.update("a", func(d *fleet.Dossier) error {
		_, err := d.ReadFirmwareVersion(fleet.Order{Priority: 5}, timing)
		return err
	})
	claimed := s.claim(9)
	testkit.Equal(s, "claims", len(claimed)+len(s.claim(9)), 1)
	testkit.Equal(s, "first", claimed[0].Operation, fleet.GetFirmwareVersion)
	s.update("a", func(d *fleet.Dossier) error {
		_, err := d.Settle(claimed[0], fleet.Answer{}, timing)
		return err
	})
	testkit.Equal(s, "second", s.claim(9)[0].Operation, fleet.UpdateCertificate)
}

func revocationMakesItsCRLStale(s *suite) {
	s.add("", "a")
	serials, shard := []fleet.Serial{s.deliver("a").Serial, s.deliver("a").Serial}, fleet.ShardOf("ca", "a")
	stale := func() []fleet.Shard { return testkit.Must(s.store.StaleCRLs(s.Context())) }
	revoke := func(i int) store.CRL {
		testkit.OK(s, s.store.UpdateCertificates(s.Context(), actor, "a", func(d *fleet.Dossier, all []fleet.Certificate) error {
			d.Revoke(all[i], fleet.Superseded)
			return nil
		}))
		entries, version, err := s.store.Revoked(s.Context(), shard)
		testkit.OK(s, err)
		testkit.Equal(s, "the newest entry", entries[i].Serial, serials[i])
		return store.CRL{Shard: shard, Number: int64(i + 1), Version: version, ThisUpdate: s.store.Now(), RefreshAt: s.store.Now().Add(time.Hour), DER: []byte("crl")}
	}
	testkit.Equal(s, "at first", stale(), nil)
	first, second := revoke(0), revoke(1)
	testkit.OK(s, s.store.PutCRL(s.Context(), first))
	testkit.Equal(s, "with a CRL that misses one", stale(), []fleet.Shard{shard})
	testkit.OK(s, s.store.PutCRL(s.Context(), second))
	testkit.OK(s, s.store.PutCRL(s.Context(), first))
	testkit.Equal(s, "the CRL", testkit.Must(s.store.CRL(s.Context(), shard)), second)
	testkit.Equal(s, "with a whole one", stale(), nil)
	s.clock.Advance(time.Hour)
	testkit.Equal(s, "an hour later", stale(), []fleet.Shard{shard})
}

func eachLaneGivesWhatItIsAllowed(s *suite) {
	s.add("", "a", "b", "c", "d")
	for id, priority := range []fleet.Priority{9, 5, 5, 1} {
		s.rotate(fleet.DeviceID(rune('a'+id)), priority)
	}
	s.admit = func(lane fleet.Lane) int { return map[fleet.Priority]int{5: 1, 1: 7}[lane.Priority] }
	testkit.Equal(s, "claimed", devicesOf(s.claim(9)), []fleet.DeviceID{"b", "d"})
}
