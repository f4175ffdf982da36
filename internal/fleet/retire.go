package fleet

import "github.com/lamplighter-pki/lamplighter/internal/problem"

// Retire takes a device out of service. Its history stays, its jobs are
// cancelled, its messages are refused, and its UID is free for another.
func (d *Dossier) Retire() {
	if d.Device.Retired() {
		return
	}
	d.record(Record{Action: DeviceRetired})
	d.Device.Standing = Retired
	for _, j := range d.openJobs() {
		d.end(j, Cancelled, ReasonRetired, "")
	}
	d.abandonPending()
	d.Device.Session, d.Device.Trouble = Session{Epoch: randomUint64()}, Trouble{}
}

// Reinstate puts a retired device back in service. It has to register again.
func (d *Dossier) Reinstate() {
	if d.Device.Retired() {
		d.record(Record{Action: DeviceReinstated})
		d.Device.Standing, d.Device.RenewAt = Missing, d.renewalFrom(d.Now)
		d.Review()
	}
}

func (d *Dossier) checkActive() error {
	if d.Device.Retired() {
		return problem.Conflict.Errorf("device %s is retired", d.Device.ID).WithHint("device update --reinstate puts it back in service")
	}
	return nil
}
