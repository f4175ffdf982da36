package fleet

import "github.com/lamplighter-pki/lamplighter/internal/problem"

// Retire takes a device out of service. Its history stays, its jobs are
// cancelled, its messages are refused, and its UID is free for another. Those of
// certificates that are live are revoked.
func (d *Dossier) Retire(certificates []Certificate) {
	if d.Device.Retired() {
		return
	}
	d.record(Record{Action: DeviceRetired})
	d.Device.Standing = Retired
	for _, j := range d.openJobs() {
		d.end(j, Cancelled, ReasonRetired, "")
	}
	d.abandonPending()
	for _, c := range certificates {
		if c.Live(d.Now) {
			d.Revoke(c, CessationOfOperation)
		}
	}
	d.Device.Session, d.Device.Trouble, d.Device.Invitation = Session{Epoch: randomUint64()}, Trouble{}, nil
}

// Reinstate puts a retired device back in service. It has to register again. If
// the platform key that it trusted was dropped meanwhile, it counts as a newcomer:
// it can only come back with a key that we still hold.
func (d *Dossier) Reinstate(newcomer PlatformTrust) {
	if d.Device.Retired() {
		detail := ""
		if d.Device.Platform.Proved < newcomer.Proved {
			d.Device.Platform, detail = newcomer, "its platform key is gone, so it needs the present one"
		}
		d.record(Record{Action: DeviceReinstated, Detail: detail})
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
