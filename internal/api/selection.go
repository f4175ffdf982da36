package api

import (
	"cmp"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
)

// A DeviceQuery selects devices, or the jobs and certificates of devices.
type DeviceQuery struct {
	Organisation   fleet.Organisation `query:"organisation" json:"organisation,omitempty"`
	Prefix         string             `query:"prefix" json:"prefix,omitempty" doc:"The start of the device's id"`
	Tag            string             `query:"tag" json:"tag,omitempty"`
	Model          string             `query:"model" json:"model,omitempty"`
	Firmware       string             `query:"firmware" json:"firmware,omitempty" doc:"The last known version"`
	Profile        fleet.ProfileName  `query:"profile" json:"profile,omitempty"`
	Standing       fleet.Standing     `query:"standing" json:"standing,omitempty"`
	ExpiringWithin string             `query:"expiring_within" json:"expiring_within,omitempty" doc:"Such as 30d. Includes those that have expired."`
	ExpiresIn      fleet.Month        `query:"expires_in" json:"expires_in,omitempty" doc:"A month, such as 2027-03. Leaves out those that have expired."`
	Reason         fleet.Reason       `query:"reason" json:"reason,omitempty" doc:"Why its last rotation or firmware change failed"`
	Evidence       fleet.Level        `query:"evidence" json:"evidence,omitempty" doc:"What proves its current certificate"`
	Campaign       fleet.CampaignID   `query:"campaign" json:"campaign,omitempty" doc:"Its members, as far as they have their jobs"`
	Failing        bool               `query:"failing" json:"failing,omitempty" doc:"Its last rotation or firmware change failed"`
	NeverSeen      bool               `query:"never_seen" json:"never_seen,omitempty"`
	Drifted        bool               `query:"drifted" json:"drifted,omitempty" doc:"It serves another certificate than its current one"`
	Observed       bool               `query:"observed" json:"observed,omitempty" doc:"It is watched, but not renewed"`
}

// Filter checks the query, and fixes its relative times.
func (q DeviceQuery) Filter(now time.Time) (fleet.DeviceFilter, error) {
	f := fleet.DeviceFilter{
		Organisation: q.Organisation, Prefix: q.Prefix, Tag: q.Tag, Model: q.Model, Firmware: q.Firmware, Profile: q.Profile,
		Standing: q.Standing, Failing: q.Failing, NeverSeen: q.NeverSeen, Drifted: q.Drifted, Observed: q.Observed, Campaign: q.Campaign,
		ExpiresIn: q.ExpiresIn, Reason: q.Reason, Evidence: q.Evidence,
	}
	if q.ExpiresIn != "" && q.ExpiresIn.Start().IsZero() {
		return f, problem.Invalid.Errorf("expires_in is a month, such as 2027-03").In("expires_in")
	}
	within, err := duration("expiring_within", q.ExpiringWithin)
	if within > 0 {
		f.ExpiresBefore = now.Add(within)
	}
	return f, cmp.Or(err, Option("standing", q.Standing, fleet.Standings), Option("evidence", q.Evidence, fleet.Levels))
}
