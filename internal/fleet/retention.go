package fleet

import (
	"fmt"
	"slices"
	"time"
)

// A History is what a device leaves behind it.
type History struct {
	Jobs         []Job
	Certificates []Certificate
	Events       []Event
}

// A Retention says how long history is kept: a job from its end, an event from its
// arrival, and a certificate from its expiry. Zero keeps it for ever.
type Retention struct{ Jobs, Events, Certificates time.Duration }

// Forget returns the part of h that is to go. Whatever the device's own record
// names stays, however old it is.
func (d *Dossier) Forget(h History, r Retention) History {
	young := func(t time.Time, keep time.Duration) bool { return keep == 0 || d.Now.Sub(t) < keep }
	device, named := &d.Device, []CertificateID{}
	for _, held := range []*Held{device.Certificate, device.Previous, device.Pending} {
		if held != nil {
			named = append(named, held.ID)
		}
	}
	if device.Presented != nil {
		named = append(named, device.Presented.Certificate)
	}
	h.Jobs = slices.DeleteFunc(h.Jobs, func(j Job) bool {
		return j.State.Open() || young(j.EndedAt, r.Jobs) || d.Job(j.ID) != nil || slices.Contains(named, j.Certificate)
	})
	h.Certificates = slices.DeleteFunc(h.Certificates, func(c Certificate) bool {
		// One that was revoked late has to reach a CRL first.
		return young(latest(c.NotAfter, c.Revocation.At), r.Certificates) || slices.Contains(named, c.ID)
	})
	h.Events = slices.DeleteFunc(h.Events, func(e Event) bool { return young(e.At, r.Events) })
	if len(h.Jobs)+len(h.Certificates)+len(h.Events) > 0 {
		d.record(Record{Action: HistoryPruned, Detail: fmt.Sprintf("%d jobs, %d certificates, %d events", len(h.Jobs), len(h.Certificates), len(h.Events))})
	}
	return h
}
