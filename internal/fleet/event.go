package fleet

import (
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/lamplighter-pki/lamplighter/oslp"
)

// An EventID sorts by time of arrival.
type EventID string

// An Event is something that a device reported.
type Event struct {
	ID     EventID
	Device DeviceID
	// At is when it arrived. The device's own timestamps can be anything.
	At          time.Time
	Number      oslp.Event
	Description string
}

// Name returns the protocol's name for the event, if it is one that we know.
func (e Event) Name() string { return oslp.Event_name[int32(e.Number)] }

func (e Event) summary() string {
	return Reason(fmt.Sprint("event ", int32(e.Number))).With(e.Description)
}

// Report takes a verified event report. One that was taken before changes
// nothing and is no error. One outside the window is [oslp.ErrOutOfWindow].
func (d *Dossier) Report(uid oslp.UID, r oslp.Receipt, events []Event, t Timing) error {
	s := &d.Device.Session
	if !s.Known || !s.Owns(uid) {
		return oslp.ErrOutOfWindow
	}
	if err := s.Window.Check(r); errors.Is(err, oslp.ErrReplayed) {
		return nil
	} else if err != nil {
		return err
	}
	s.Window, d.Device.LastSeen = s.Window.Accept(r), d.Now

	for i, e := range events {
		e.ID = NewID[EventID](d.Now.Add(time.Duration(i) * time.Microsecond)) // keeps the report's order
		e.Device, e.At, e.Description = d.Device.ID, d.Now, Remark(e.Description)
		d.Events = append(d.Events, e)
		d.record(Record{Action: DeviceReported, Outcome: Outcome(strconv.Itoa(int(e.Number))), Detail: e.Description})
		d.observe(e)
		if e.Number == oslp.Event_FIRMWARE_EVENTS_ACTIVATING {
			d.recheckVersion(t)
		}
	}
	return nil
}

// observe offers an event to the live jobs, open ones first, until one takes it.
func (d *Dossier) observe(e Event) {
	for _, id := range d.Device.LiveJobs() {
		// An earlier event may have restored a certificate whose job is not loaded.
		if j := d.Job(id); j != nil && j.Kind.procedure().observed(d, j, e) {
			return
		}
	}
}
