package fleet

import (
	"slices"
	"strings"
	"time"
)

// A DeviceFilter selects devices. As in the other filters, a zero field selects all.
type DeviceFilter struct {
	Organisation Organisation
	// Prefix starts the id.
	Prefix, Tag, Model, Firmware string
	Profile                      ProfileName
	Standing                     Standing
	// Campaign selects its members, as far as they have been given their jobs.
	Campaign CampaignID
	// ExpiresBefore selects by [Device.Expiry].
	ExpiresBefore time.Time
	// These select what the counters of [ByExpiry], [ByTrouble] and [ByEvidence] count.
	ExpiresIn Month
	Reason    Reason
	Evidence  Level
	// Failing selects devices whose last rotation or firmware change failed.
	Failing, NeverSeen, Drifted, Observed bool
}

// Match reports whether f selects d.
func (f DeviceFilter) Match(d *Device) bool {
	return is(f.Organisation, d.Organisation) && strings.HasPrefix(string(d.ID), f.Prefix) && (f.Tag == "" || slices.Contains(d.Tags, f.Tag)) &&
		is(f.Model, d.Model) && is(f.Firmware, d.FirmwareVersion) && is(f.Profile, d.Profile) && is(f.Standing, d.Standing) &&
		before(d.Expiry(), f.ExpiresBefore) && (!f.Failing || d.Trouble.Reason != "") && (!f.NeverSeen || d.LastSeen.IsZero()) &&
		(!f.Drifted || d.Drifted()) && (!f.Observed || d.Observed) && (f.Campaign == "" || d.In(f.Campaign) != nil) &&
		is(f.Reason, d.Trouble.Reason) && is(f.Evidence, d.evidence()) && (f.ExpiresIn == "" || f.ExpiresIn == d.expiresIn())
}

// An Exception is something that sets a device apart from a healthy fleet. A store
// indexes devices by theirs, so that the few are found without reading the many.
type Exception string

// Exceptions returns the device's.
func (d *Device) Exceptions() (all []Exception) {
	if d.Standing != Valid {
		all = append(all, Exception(d.Standing))
	}
	if d.Trouble.Reason != "" {
		all = append(all, "failing")
	}
	if d.Drifted() {
		all = append(all, MarkDrifted)
	}
	return all
}

// Exception returns one that every selected device has, if there is one.
func (f DeviceFilter) Exception() Exception {
	switch {
	case f.Failing, f.Reason != "":
		return "failing"
	case f.Drifted:
		return MarkDrifted
	case f.Standing != Valid:
		return Exception(f.Standing)
	}
	return ""
}

func before(t, limit time.Time) bool { return limit.IsZero() || !t.IsZero() && t.Before(limit) }

// A JobFilter selects jobs.
type JobFilter struct {
	Organisation Organisation
	Device       DeviceID
	Campaign     CampaignID
	Kind         Kind
	State        State
	Reason       Reason
	// Stamp selects the jobs that may serve the request with this stamp.
	Stamp time.Time
	// Of selects by the job's device, as it is now. Match leaves that to the store.
	Of DeviceFilter
}

// Match reports whether f selects j.
func (f JobFilter) Match(j *Job) bool {
	return is(f.Organisation, j.Organisation) && is(f.Device, j.Device) && is(f.Kind, j.Kind) && is(f.Campaign, j.Campaign) && is(f.State, j.State) && is(f.Reason, j.Reason) &&
		(f.Stamp.IsZero() || !f.Stamp.Before(j.Stamps.First) && !f.Stamp.After(j.Stamps.Last))
}

// A CertificateFilter selects certificates.
type CertificateFilter struct {
	Organisation Organisation
	Device       DeviceID
	Serial       Serial
	Issuer       KeyID
	// Revoked selects those that are, which a State does not.
	Revoked       bool
	State         CertificateState
	ExpiresBefore time.Time
	// Of is as in [JobFilter].
	Of DeviceFilter
}

// Match reports whether f selects c.
func (f CertificateFilter) Match(c *Certificate) bool {
	return is(f.Organisation, c.Organisation) && is(f.Device, c.Device) && is(f.Serial, c.Serial) && is(f.State, c.State) &&
		is(f.Issuer, c.Issuer) && (f.Revoked == c.Revoked() || !f.Revoked && f.State == "") && before(c.NotAfter, f.ExpiresBefore)
}

func is[T ~string](wanted, got T) bool { return wanted == "" || wanted == got }
