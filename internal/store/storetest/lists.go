package storetest

import (
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
	"github.com/lamplighter-pki/lamplighter/internal/store"
	"github.com/lamplighter-pki/lamplighter/internal/testkit"
	"github.com/lamplighter-pki/lamplighter/oslp"
)

func devicesPageByID(s *suite) {
	type ids = []fleet.DeviceID
	s.add("north", "b_1", "a", "é", "B")
	s.add("south", "bx1", "b", "b%")
	s.deliver("b")
	testkit.Equal(s, "all", s.deviceIDs(fleet.DeviceFilter{}), ids{"B", "a", "b", "b%", "b_1", "bx1", "é"})
	testkit.Equal(s, "prefix", s.deviceIDs(fleet.DeviceFilter{Prefix: "b"}), ids{"b", "b%", "b_1", "bx1"})
	testkit.Equal(s, "no wildcards", s.deviceIDs(fleet.DeviceFilter{Prefix: "b_"}), ids{"b_1"})
	testkit.Equal(s, "organisation", s.deviceIDs(fleet.DeviceFilter{Organisation: "south"}), ids{"b", "b%", "bx1"})
	testkit.Equal(s, "standing", s.deviceIDs(fleet.DeviceFilter{Standing: fleet.Valid}), ids{"b"})
}

func historyPagesNewestFirst(s *suite) {
	s.add("", "a", "ab")
	first, other, second, open := s.deliver("a"), s.deliver("ab"), s.deliver("a"), s.rotate("a", 0)

	jobs := func(f fleet.JobFilter) []fleet.JobID {
		return all(func(p store.Page) (store.List[fleet.Job], error) { return s.store.Jobs(s.Context(), f, p) },
			func(j fleet.Job) fleet.JobID { return j.ID })
	}
	testkit.Equal(s, "jobs", jobs(fleet.JobFilter{}), []fleet.JobID{open.ID, second.ID, other.ID, first.ID})
	testkit.Equal(s, "of a device", jobs(fleet.JobFilter{Device: "a"}), []fleet.JobID{open.ID, second.ID, first.ID})
	testkit.Equal(s, "by their devices", jobs(fleet.JobFilter{Of: fleet.DeviceFilter{Prefix: "ab"}}), []fleet.JobID{other.ID})
	testkit.Equal(s, "in a state", jobs(fleet.JobFilter{State: fleet.Queued}), []fleet.JobID{open.ID})
	testkit.Equal(s, "one job", testkit.Must(s.store.Job(s.Context(), open.ID)), open)
	_, err := s.store.Job(s.Context(), "none")
	s.fails(err, problem.NotFound)

	type states = []fleet.CertificateState
	certificates := func(f fleet.CertificateFilter) states {
		return all(func(p store.Page) (store.List[fleet.Certificate], error) {
			return s.store.Certificates(s.Context(), f, p)
		},
			func(c fleet.Certificate) fleet.CertificateState { return c.State })
	}
	testkit.Equal(s, "certificates", certificates(fleet.CertificateFilter{Device: "a"}), states{"pending", "current", "superseded"})
	testkit.Equal(s, "by serial", certificates(fleet.CertificateFilter{Serial: first.Serial}), states{"superseded"})
	testkit.Equal(s, "DER", string(testkit.Must(s.store.Certificate(s.Context(), open.Certificate)).DER), "der")

	s.update("a", func(d *fleet.Dossier) error {
		return d.Report(*uidOf("a"), oslp.Receipt{Sequence: 2}, []fleet.Event{{Number: 10}, {Number: 11}, {Number: 12}}, timing)
	})
	testkit.Equal(s, "events", all(func(p store.Page) (store.List[fleet.Event], error) { return s.store.Events(s.Context(), "a", p) },
		func(e fleet.Event) oslp.Event { return e.Number }), []oslp.Event{12, 11, 10})
}

func devicesAreFoundByHost(s *suite) {
	s.add("", "a", "b", "c")
	s.update("a", func(d *fleet.Dossier) error {
		d.Device.Address.Host = "127.0.0.10"
		return nil
	})
	testkit.Equal(s, "at most", len(testkit.Must(s.store.DevicesAt(s.Context(), "127.0.0.1", 1))), 1)
	testkit.Equal(s, "those that stayed", len(testkit.Must(s.store.DevicesAt(s.Context(), "127.0.0.1", 9))), 2)
	testkit.Equal(s, "the one that moved", testkit.Must(s.store.DevicesAt(s.Context(), "127.0.0.10", 9))[0].ID, "a")
}
