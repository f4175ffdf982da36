package storetest

import (
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/store"
	"github.com/lamplighter-pki/lamplighter/internal/testkit"
)

func pruneLeavesASoundStore(s *suite) {
	s.add("north", "a", "b")
	for range 4 {
		s.deliver("a")
	}
	s.deliver("b")
	s.clock.Advance(5 * year)
	testkit.OK(s, s.store.Prune(s.Context(), "a", func(d *fleet.Dossier, h fleet.History) fleet.History {
		return d.Forget(h, fleet.Retention{Jobs: year, Certificates: year})
	}))
	page := store.Page{Limit: 10}
	jobs, certificates := testkit.Must(s.store.Jobs(s.Context(), fleet.JobFilter{}, page)), testkit.Must(s.store.Certificates(s.Context(), fleet.CertificateFilter{}, page))
	counted := testkit.Must(s.store.Counts(s.Context(), "north")).Sum(fleet.ByState)
	testkit.Equal(s, "a's last two, and b's", []int{len(jobs.Items), len(certificates.Items), counted}, []int{3, 3, 3})
}

func trimKeepsTheNumbers(s *suite) {
	ctx := s.Context()
	testkit.OK(s, s.store.Append(ctx, fleet.Record{Detail: "zero"}, fleet.Record{Detail: "one"}, fleet.Record{Detail: "two"}))
	testkit.OK(s, s.store.Trim(ctx, 2, fleet.Record{Detail: "trimmed"}))
	testkit.Equal(s, "oldest", testkit.Must(s.store.Oldest(ctx)), 2)
	testkit.Equal(s, "records from 1", len(testkit.Must(s.store.Records(ctx, 1, 9))), 0)
	left := testkit.Must(s.store.Records(ctx, 2, 9))
	testkit.Contains(s, string(left[0])+string(left[1]), "two", "trimmed")
}
