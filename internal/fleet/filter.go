package fleet

import (
	"strings"
	"time"
)

// A DeviceFilter selects devices. As in the other filters, a zero field selects all.
type DeviceFilter struct {
	Organisation Organisation
	Prefix       string
	Standing     Standing
	// Failing selects devices whose last rotation or firmware change failed.
	Failing bool
}

// Match reports whether f selects d.
func (f DeviceFilter) Match(d *Device) bool {
	return is(f.Organisation, d.Organisation) && strings.HasPrefix(string(d.ID), f.Prefix) &&
		is(f.Standing, d.Standing) && (!f.Failing || d.Trouble.Reason != "")
}

// A JobFilter selects jobs.
type JobFilter struct {
	Organisation Organisation
	Device       DeviceID
	Kind         Kind
	State        State
	// Stamp selects the jobs that may serve the request with this stamp.
	Stamp time.Time
}

// Match reports whether f selects j.
func (f JobFilter) Match(j *Job) bool {
	return is(f.Organisation, j.Organisation) && is(f.Device, j.Device) && is(f.Kind, j.Kind) && is(f.State, j.State) &&
		(f.Stamp.IsZero() || !f.Stamp.Before(j.Stamps.First) && !f.Stamp.After(j.Stamps.Last))
}

// A CertificateFilter selects certificates.
type CertificateFilter struct {
	Organisation Organisation
	Device       DeviceID
	Serial       Serial
	State        CertificateState
}

// Match reports whether f selects c.
func (f CertificateFilter) Match(c *Certificate) bool {
	return is(f.Organisation, c.Organisation) && is(f.Device, c.Device) && is(f.Serial, c.Serial) && is(f.State, c.State)
}

func is[T ~string](wanted, got T) bool { return wanted == "" || wanted == got }
