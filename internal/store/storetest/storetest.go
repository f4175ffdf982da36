// Package storetest is the contract of [store.Store], as tests that every back
// end must pass.
package storetest

import (
	"crypto/x509"
	"encoding/json"
	"math"
	"math/big"
	"testing"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/store"
	"github.com/lamplighter-pki/lamplighter/internal/testkit"
	"github.com/lamplighter-pki/lamplighter/oslp"
)

// An Opener returns an empty store that uses clock, and closes it after the test.
type Opener func(t *testing.T, clock func() time.Time) store.Store

// Run runs the whole contract.
func Run(t *testing.T, open Opener) {
	for name, test := range map[string]func(*suite){
		"ChangeAndRecordCommitTogether": changeAndRecordCommitTogether,
		"UpdateAllIsAllOrNothing":       updateAllIsAllOrNothing,
		"ConcurrentUpdatesLoseNothing":  concurrentUpdatesLoseNothing,
		"UIDHasOneOwner":                uidHasOneOwner,
		"CountsFollowChanges":           countsFollowChanges,
		"ShelvesKeepDocuments":          shelvesKeepDocuments,
		"ClaimGoesByPriorityThenAge":    claimGoesByPriorityThenAge,
		"LeaseHidesAJobUntilItEnds":     leaseHidesAJobUntilItEnds,
		"ConcurrentClaimsShareNothing":  concurrentClaimsShareNothing,
		"ReviewsComeDueInOrder":         reviewsComeDueInOrder,
		"OneJobForADeviceAtATime":       oneJobForADeviceAtATime,
		"BlobsAreKeptWholeOrNotAtAll":   blobsAreKeptWholeOrNotAtAll,
		"DevicesAreFoundByHost":         devicesAreFoundByHost,
		"TreeGrowsFromItsLastSeal":      treeGrowsFromItsLastSeal,
		"RevocationMakesItsCRLStale":    revocationMakesItsCRLStale,
		"EachLaneGivesWhatItIsAllowed":  eachLaneGivesWhatItIsAllowed,
		"PruneLeavesASoundStore":        pruneLeavesASoundStore,
		"TrimKeepsTheNumbers":           trimKeepsTheNumbers,
		"DevicesPageByID":               devicesPageByID,
		"HistoryPagesNewestFirst":       historyPagesNewestFirst,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := &suite{T: t, admit: func(fleet.Lane) int { return math.MaxInt }}
			s.store = open(t, s.clock.Now)
			test(s)
			testkit.OK(t, s.store.Inspect(t.Context()))
		})
	}
}

const year = 365 * 24 * time.Hour

var (
	actor    = fleet.Actor{Name: "test"}
	timing   = fleet.Timing{Deadline: 24 * time.Hour, EvidenceTimeout: time.Hour, RetryMin: time.Hour, RetryMax: time.Hour, Lease: 10 * time.Minute}
	profile  = fleet.Profile{Name: fleet.DefaultProfile, RenewalPoint: 0.5, Confirm: fleet.Accepted}
	profiles = fleet.Profiles{profile.Name: profile}
)

type suite struct {
	*testing.T
	store store.Store
	clock testkit.Clock
	admit func(fleet.Lane) int
}

func uidOf(id fleet.DeviceID) *oslp.UID {
	var uid oslp.UID
	copy(uid[:], id)
	return &uid
}

// enter makes a reachable device.
func enter(d *fleet.Dossier, id fleet.DeviceID, organisation fleet.Organisation) error {
	_, err := d.Enter(fleet.Entry{
		ID: id, Key: "key", Organisation: &organisation,
		Address: fleet.Address{Host: "127.0.0.1"}, UID: uidOf(id), Sequence: new(uint16(1)),
	}, fleet.Force{}, profiles)
	return err
}

func (s *suite) add(organisation fleet.Organisation, ids ...fleet.DeviceID) {
	s.Helper()
	testkit.OK(s, s.store.UpdateAll(s.Context(), actor, ids, func(i int, d *fleet.Dossier) error {
		return enter(d, ids[i], organisation)
	}))
}

func (s *suite) update(id fleet.DeviceID, change func(*fleet.Dossier) error) {
	s.Helper()
	testkit.OK(s, s.store.Update(s.Context(), actor, id, change))
}

// rotate opens a rotation. The store does not look inside a certificate, so
// this one need not be signed.
func (s *suite) rotate(id fleet.DeviceID, priority fleet.Priority) (job fleet.Job) {
	s.Helper()
	s.clock.Advance(time.Second)
	s.update(id, func(d *fleet.Dossier) error {
		j, err := d.Rotate(profile, &fleet.Issued{At: d.Now, Certificate: &x509.Certificate{
			SerialNumber: big.NewInt(d.Now.UnixMicro()), Raw: []byte("der"), RawSubjectPublicKeyInfo: []byte("key"),
			AuthorityKeyId: []byte{0xca}, NotBefore: d.Now, NotAfter: d.Now.Add(year),
		}}, fleet.Order{Priority: priority}, timing)
		if err == nil {
			job = *j
		}
		return err
	})
	return job
}

func (s *suite) claim(n int) (exchanges []*fleet.Exchange) {
	s.Helper()
	err := s.store.Claim(s.Context(), n, s.admit, func(d *fleet.Dossier, j *fleet.Job) {
		if x := d.Begin(j, timing); x != nil {
			exchanges = append(exchanges, x)
		}
	})
	if err != nil {
		s.Error(err)
	}
	return exchanges
}

// deliver takes a rotation to its success.
func (s *suite) deliver(id fleet.DeviceID) fleet.Job {
	s.Helper()
	job := s.rotate(id, fleet.PriorityRequest)
	x := s.claim(1)[0]
	s.update(id, func(d *fleet.Dossier) error {
		_, err := d.Settle(x, fleet.Answer{}, timing)
		return err
	})
	return job
}

func (s *suite) actions() (actions []fleet.Action) {
	for _, line := range testkit.Must(s.store.Records(s.Context(), 0, 1000)) {
		var r fleet.Record
		testkit.OK(s, json.Unmarshal(line, &r))
		actions = append(actions, r.Action)
	}
	return actions
}

// all reads a list two items at a time.
func all[T, Key any](read func(store.Page) (store.List[T], error), key func(T) Key) (keys []Key) {
	for page := (store.Page{Limit: 2}); ; {
		list := testkit.Must(read(page))
		for _, item := range list.Items {
			keys = append(keys, key(item))
		}
		if page.After = list.Next; page.After == "" {
			return keys
		}
	}
}

func (s *suite) deviceIDs(f fleet.DeviceFilter) []fleet.DeviceID {
	return all(func(p store.Page) (store.List[fleet.Device], error) { return s.store.Devices(s.Context(), f, p) },
		func(d fleet.Device) fleet.DeviceID { return d.ID })
}
