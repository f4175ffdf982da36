package fleet

import "time"

// A Standing says how safe a device's certificate is. It is stored, and changed
// by [Dossier.Review] as time passes, so that it can be counted and indexed and
// every expiry reaches the audit log.
type Standing string

// The standings, in the order in which a neglected certificate passes them.
const (
	Missing Standing = "missing"
	Valid   Standing = "valid"
	// Due is past the renewal time.
	Due Standing = "due"
	// Overdue has used up half the time between renewal and expiry.
	Overdue Standing = "overdue"
	Expired Standing = "expired"
	// Quarantined and Retired devices get no certificate, whatever they hold.
	Quarantined Standing = "quarantined"
	Retired     Standing = "retired"
)

// Standings lists every standing.
var Standings = []Standing{Missing, Valid, Due, Overdue, Expired, Quarantined, Retired}

func (h *Held) standingAt(now time.Time) Standing {
	if h == nil {
		return Missing
	}
	for _, s := range []Standing{Valid, Due, Overdue} {
		if now.Before(h.endOf(s)) {
			return s
		}
	}
	return Expired
}

// endOf returns when a standing gives way to the next, if time alone does that.
func (h *Held) endOf(s Standing) time.Time {
	switch s {
	case Valid:
		return h.RenewAt
	case Due:
		return h.RenewAt.Add(h.NotAfter.Sub(h.RenewAt) / 2)
	case Overdue:
		return h.NotAfter
	default:
		return time.Time{}
	}
}

// NextRenewal returns when a rotation will start unasked, or the zero time if
// none will as things are. A device that has never been reachable gets no
// certificate yet: it would only grow old.
func (d *Device) NextRenewal() time.Time {
	if !d.renewsItself() || !d.Reachable() {
		return time.Time{}
	}
	return d.RenewAt
}

func (d *Device) renewsItself() bool {
	return !d.Retired() && !d.Observed && !d.Quarantined() && d.Rotation == ""
}

// WantsCertificate reports whether a rotation starts as soon as the device is reachable.
func (d *Device) WantsCertificate(now time.Time) bool {
	return d.renewsItself() && !now.Before(d.RenewAt)
}

// NeedsRenewal reports whether the scheduler should start a rotation.
func (d *Device) NeedsRenewal(now time.Time) bool {
	return d.WantsCertificate(now) && d.Reachable()
}

// ReviewAt returns when the scheduler must next look at the device, or the zero
// time if it never need.
func (d *Device) ReviewAt() time.Time {
	at := earliest(d.Certificate.endOf(d.Standing), d.NextRenewal())
	if d.Previous != nil {
		at = earliest(at, d.Previous.RevokeAt)
	}
	return at
}

// RenewNow brings the device's renewal forward, because its issuer is being replaced.
func (d *Dossier) RenewNow() {
	d.Device.RenewAt = d.Now
	d.record(Record{Action: DeviceChanged, Detail: "due now, for a rollover"})
}

// Review brings the standing up to date.
func (d *Dossier) Review() {
	if old := d.Device.Previous; old != nil && !old.RevokeAt.IsZero() && !d.Now.Before(old.RevokeAt) {
		d.letGo()
	}
	was := d.Device.Standing
	if was == Retired {
		return
	}
	held := d.Device.Certificate
	if d.Device.Standing = held.standingAt(d.Now); d.Device.Quarantined() {
		d.Device.Standing = Quarantined
	}
	// Coming due is routine, and the rotation that it starts is recorded.
	if now := d.Device.Standing; now != was && (now == Overdue || now == Expired) {
		d.record(Record{Action: CertificateLapsed, Serial: held.Serial, Outcome: Outcome(now)})
	}
}

// earliest ignores a zero time, which stands for never.
func earliest(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

func latest(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}
