package storetest

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"sync"
	"testing/iotest"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
	"github.com/lamplighter-pki/lamplighter/internal/store"
	"github.com/lamplighter-pki/lamplighter/internal/testkit"
)

var errRule = errors.New("the rule says no")

func (s *suite) fails(err, want error) {
	s.Helper()
	if !errors.Is(err, want) {
		s.Fatalf("got %v, want %v", err, want)
	}
}

func changeAndRecordCommitTogether(s *suite) {
	s.add("", "a")
	s.fails(s.store.Update(s.Context(), actor, "a", func(d *fleet.Dossier) error {
		d.Retire(nil)
		return errRule
	}), errRule)
	testkit.Equal(s, "standing", testkit.Must(s.store.Device(s.Context(), "a")).Standing, fleet.Missing)
	testkit.Equal(s, "records", s.actions(), []fleet.Action{fleet.DeviceAdded})

	var want fleet.Device
	s.update("a", func(d *fleet.Dossier) error {
		d.Retire(nil)
		want = d.Device
		return nil
	})
	testkit.Equal(s, "device", testkit.Must(s.store.Device(s.Context(), "a")), want)
	testkit.Equal(s, "records", s.actions(), []fleet.Action{fleet.DeviceAdded, fleet.DeviceRetired})
	s.fails(s.store.Update(s.Context(), actor, "b", nil), problem.NotFound)
}

func updateAllIsAllOrNothing(s *suite) {
	ids := []fleet.DeviceID{"a", "b", "c"}
	s.fails(s.store.UpdateAll(s.Context(), actor, ids, func(i int, d *fleet.Dossier) error {
		if i == 2 {
			return errRule
		}
		return enter(d, ids[i], "")
	}), errRule)
	testkit.OK(s, s.store.Rehearse(s.Context(), actor, ids, func(i int, d *fleet.Dossier) error { return enter(d, ids[i], "") }))
	testkit.Equal(s, "devices", s.deviceIDs(fleet.DeviceFilter{}), nil)
	testkit.Equal(s, "records", s.actions(), nil)
	testkit.Equal(s, "counts", testkit.Must(s.store.Counts(s.Context(), "")), fleet.Counts{})
}

func concurrentUpdatesLoseNothing(s *suite) {
	s.add("", "a")
	var writers sync.WaitGroup
	for range 100 {
		writers.Go(func() {
			if err := s.store.Update(s.Context(), actor, "a", func(d *fleet.Dossier) error {
				d.Device.Setbacks++
				return nil
			}); err != nil {
				s.Error(err)
			}
		})
	}
	writers.Wait()
	testkit.Equal(s, "increments", testkit.Must(s.store.Device(s.Context(), "a")).Setbacks, 100)
}

func uidHasOneOwner(s *suite) {
	s.add("", "a", "b", "c")
	take := func(uid fleet.DeviceID) func(int, *fleet.Dossier) error {
		return func(_ int, d *fleet.Dossier) error {
			d.Device.Session.UID = uidOf(uid)
			return nil
		}
	}
	s.fails(s.store.UpdateAll(s.Context(), actor, []fleet.DeviceID{"b"}, take("a")), problem.Conflict)
	s.fails(s.store.UpdateAll(s.Context(), actor, []fleet.DeviceID{"b", "c"}, take("free")), problem.Conflict)

	s.update("b", func(d *fleet.Dossier) error {
		d.Register(fleet.Handshake{UID: *uidOf("a")})
		return nil
	})
	testkit.Equal(s, "owner and claimant", len(testkit.Must(s.store.DevicesByUID(s.Context(), *uidOf("a")))), 2)

	testkit.OK(s, s.store.UpdateAll(s.Context(), actor, []fleet.DeviceID{"a"}, take("free")))
	testkit.OK(s, s.store.UpdateAll(s.Context(), actor, []fleet.DeviceID{"b"}, take("a")))
	testkit.Equal(s, "devices with the old UID", len(testkit.Must(s.store.DevicesByUID(s.Context(), *uidOf("b")))), 0)
}

func countsFollowChanges(s *suite) {
	s.add("north", "a", "b")
	s.add("northwest", "c")
	s.deliver("a")
	s.deliver("a")
	s.rotate("c", 0)
	testkit.Equal(s, "north", testkit.Must(s.store.Counts(s.Context(), "north")), fleet.Counts{
		{Group: fleet.ByFirmware}: 2,
		{Group: fleet.ByExpiry, Name: string(fleet.MonthOf(testkit.Must(s.store.Device(s.Context(), "a")).Certificate.NotAfter))}: 1,
		{Group: fleet.ByIssuer, Name: "ca"}:         1,
		{Group: fleet.ByBundle, Name: "default "}:   2,
		{Group: fleet.ByPlatformKey, Name: "0"}:     2,
		{Group: fleet.ByStanding, Name: "valid"}:    1,
		{Group: fleet.ByStanding, Name: "missing"}:  1,
		{Group: fleet.ByEvidence, Name: "accepted"}: 1,
		{Group: fleet.ByState, Name: "succeeded"}:   2,
	})
	everyone := testkit.Must(s.store.Counts(s.Context(), ""))
	testkit.Equal(s, "devices", everyone.Sum(fleet.ByStanding), 3)
	testkit.Equal(s, "jobs", everyone.Sum(fleet.ByState), 3)
}

func shelvesKeepDocuments(s *suite) {
	table, other := store.NewTable[int](s.store, "t"), store.NewTable[int](s.store, "t2")
	testkit.OK(s, table.Update(s.Context(), func(shelf *store.Shelf[int]) error {
		shelf.Documents = map[string]int{"a": 1, "b": 2, "c": 3}
		shelf.Record(actor, fleet.Record{Action: fleet.KeyCreated})
		return nil
	}))
	testkit.OK(s, table.Update(s.Context(), func(shelf *store.Shelf[int]) error {
		shelf.Documents["a"] += 10
		delete(shelf.Documents, "b")
		return nil
	}, "a", "b"))
	s.fails(table.Update(s.Context(), func(shelf *store.Shelf[int]) error {
		clear(shelf.Documents)
		shelf.Record(actor, fleet.Record{})
		return errRule
	}), errRule)

	testkit.Equal(s, "documents", testkit.Must(table.Read(s.Context())), map[string]int{"a": 11, "c": 3})
	testkit.Equal(s, "by key", testkit.Must(table.Read(s.Context(), "b", "c")), map[string]int{"c": 3})
	testkit.Equal(s, "another shelf", len(testkit.Must(other.Read(s.Context()))), 0)
	testkit.Equal(s, "records", s.actions(), []fleet.Action{fleet.KeyCreated})
}

func blobsAreKeptWholeOrNotAtAll(s *suite) {
	content := bytes.Repeat([]byte("0123456789"), 300_000)
	want := store.Blob{SHA256: fmt.Sprintf("%x", sha256.Sum256(content)), Size: int64(len(content))}
	s.fails(s.store.PutBlob(s.Context(), store.Images, io.MultiReader(bytes.NewReader(content), iotest.ErrReader(errRule)), nil), errRule)
	s.fails(s.store.PutBlob(s.Context(), store.Images, bytes.NewReader(content), func(store.Blob) error { return errRule }), errRule)
	if _, err := s.store.OpenBlob(s.Context(), store.Images, want.SHA256); err == nil {
		s.Fatal("a refused blob was kept")
	}

	testkit.OK(s, s.store.PutBlob(s.Context(), store.Images, bytes.NewReader(content), func(got store.Blob) error {
		testkit.Equal(s, "blob", got, want)
		return nil
	}))
	blob := testkit.Must(s.store.OpenBlob(s.Context(), store.Images, want.SHA256))
	defer blob.Close()
	testkit.Must(blob.Seek(1_234_567, io.SeekStart))
	if !bytes.Equal(testkit.Must(io.ReadAll(blob)), content[1_234_567:]) {
		s.Error("the content differs")
	}
	for _, kind := range []store.BlobKind{store.Journals, store.Images} {
		testkit.OK(s, s.store.DeleteBlob(s.Context(), kind, want.SHA256))
		again, err := s.store.OpenBlob(s.Context(), store.Images, want.SHA256)
		if testkit.Equal(s, "gone", err != nil, kind == store.Images); err == nil {
			testkit.OK(s, again.Close())
		}
	}
}

func treeGrowsFromItsLastSeal(s *suite) {
	seal := func(from, to int64, note string) {
		var hashes []tlog.Hash
		for i := tlog.StoredHashCount(from); i < tlog.StoredHashCount(to); i++ {
			hashes = append(hashes, tlog.Hash{byte(i), note[0]})
		}
		testkit.OK(s, s.store.Seal(s.Context(), store.Seal{From: from, To: to, Hashes: hashes, Checkpoint: []byte(note)}))
	}
	seal(0, 20, "a")
	seal(20, 100, "b")
	seal(20, 120, "late")
	size, signed, err := s.store.Checkpoint(s.Context())
	testkit.OK(s, err)
	testkit.Equal(s, "checkpoint", fmt.Sprint(size, string(signed)), "100b")
	testkit.Equal(s, "hashes", testkit.Must(s.store.Hashes(s.Context(), []int64{196, 37, 38, 0})), []tlog.Hash{{196, 'b'}, {37, 'a'}, {38, 'b'}, {0, 'a'}})
	if _, err := s.store.Hashes(s.Context(), []int64{197}); err == nil {
		s.Error("got a hash that was never stored")
	}
}
