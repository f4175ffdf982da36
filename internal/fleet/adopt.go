package fleet

import (
	"cmp"
	"crypto/x509"
	"time"
)

// adopts reports whether c is news: newer than what the device is known to hold.
func (d *Dossier) adopts(c *x509.Certificate, force Force) bool {
	held := d.Device.Certificate
	if held == nil || held.Fingerprint == fingerprintOf(c) {
		return held == nil
	}
	return force.Certificate || !d.Device.HasNewerThan(c)
}

// Newer reports whether a certificate began after another, or with it and ends later.
func Newer(start, end, otherStart, otherEnd time.Time) bool {
	return cmp.Or(start.Compare(otherStart), end.Compare(otherEnd)) > 0
}

// adopt makes a certificate from elsewhere the device's current one.
func (d *Dossier) adopt(c *x509.Certificate, p Profile, stored *Certificate) {
	device := &d.Device
	d.mark(device.Certificate, CertificateSuperseded)
	if stored == nil {
		device.Certificate = d.keep(c, c.NotBefore, "", CertificateCurrent, p)
	} else {
		device.Certificate = stored.held(c, c.NotBefore, p)
		device.Certificate.Since = device.Presented.At // so that no file from before displaces it
		d.mark(device.Certificate, CertificateCurrent)
	}
	if old := device.Previous; old != nil && old.ID != device.Certificate.ID {
		d.letGo()
	}
	device.Previous = nil
	if seen := device.Presented; seen != nil && device.Certificate.is(seen) {
		seen.StrangeKey = false
	}
	// The device may have come due, before we knew that it has a certificate.
	if j := d.Job(device.Rotation); j != nil && j.Attempts == 0 && j.RequestedBy == Scheduler.Name {
		d.end(j, Cancelled, ReasonSuperseded, "by an imported certificate")
	}
	device.RenewAt = d.renewalFrom(d.Now)
	d.record(Record{Action: CertificateImported, Serial: device.Certificate.Serial, Detail: "valid until " + c.NotAfter.Format(time.RFC3339)})
	d.Review()
}

// HasNewerThan reports whether the device holds another certificate than c, and got it later.
func (d *Device) HasNewerThan(c *x509.Certificate) bool {
	held := d.Certificate
	return held != nil && held.Fingerprint != fingerprintOf(c) && !Newer(c.NotBefore, c.NotAfter, held.Since, held.NotAfter)
}
