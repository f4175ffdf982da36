package console

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/api"
	"github.com/lamplighter-pki/lamplighter/internal/campaign"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/store"
)

// The recent outcomes are the first few among the newest jobs that have ended.
const recentOutcomes, recentJobs = 8, 300

// A bar is one figure in a chart, beside the largest there.
type bar[Name ~string] struct {
	Name    Name
	N, Most int
}

// ranked returns the bars of a breakdown, the largest first.
func ranked[Name ~string](counts map[Name]int) []bar[Name] {
	return bars(counts, slices.SortedFunc(maps.Keys(counts), func(a, b Name) int { return cmp.Or(counts[b]-counts[a], cmp.Compare(a, b)) }))
}

func bars[Name ~string](counts map[Name]int, order []Name) (all []bar[Name]) {
	most := 0
	for _, name := range order {
		most = max(most, counts[name])
	}
	for _, name := range order {
		all = append(all, bar[Name]{name, counts[name], most})
	}
	return all
}

type overview struct {
	api.Status
	Expiries  []bar[fleet.Month]
	Levels    []bar[fleet.Level]
	Causes    []bar[fleet.Reason]
	Campaigns []api.Campaign
	Recent    []fleet.Job
}

// Valid counts the devices whose certificate is not even due.
func (o overview) Valid() int {
	return o.Devices.WithValidCertificate - o.Devices.Due - o.Devices.Overdue
}

// Unsafe counts the devices that have no certificate to rely on.
func (o overview) Unsafe() int { return o.Devices.Total - o.Devices.WithValidCertificate }

func (c *console) overview(v *visit) error {
	status, errStatus := c.Status(v.ctx, v.Caller, "")
	counts, errCounts := c.Inventory.Counts(v.ctx, v.Caller, "")
	reports, errCampaigns := c.Campaigns.List(v.ctx, v.Caller)
	recent, errJobs := c.Jobs.List(v.ctx, v.Caller, fleet.JobFilter{}, store.Page{Limit: recentJobs})
	if err := cmp.Or(errStatus, errCounts, errCampaigns, errJobs); err != nil {
		return err
	}
	ended := slices.DeleteFunc(recent.Items, func(j fleet.Job) bool { return j.State.Open() })
	var year []fleet.Month
	for i := range time.Month(13) {
		year = append(year, fleet.MonthOf(time.Date(v.Now.Year(), v.Now.Month()+i, 1, 0, 0, 0, 0, time.UTC)))
	}
	return show(v, "overview", "Overview", overview{
		Status: status, Recent: ended[:min(len(ended), recentOutcomes)],
		Expiries: bars(fleet.Breakdown[fleet.Month](counts, fleet.ByExpiry), year), Levels: bars(status.Evidence, fleet.Levels), Causes: ranked(status.Failures),
		Campaigns: campaignsOf(slices.DeleteFunc(reports, func(r campaign.Report) bool { return r.State.Ended() })),
	})
}
