package fleet

import (
	"crypto/sha256"
	"crypto/x509"
	"fmt"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/problem"
)

// A Fingerprint identifies a certificate, whoever chose its serial.
type Fingerprint [16]byte

func fingerprintOf(c *x509.Certificate) Fingerprint {
	sum := sha256.Sum256(c.RawTBSCertificate)
	return Fingerprint(sum[:])
}

// A Sighting is the certificate that a device presented in a TLS handshake.
type Sighting struct {
	At          time.Time
	Certificate CertificateID
	Serial      Serial
	Fingerprint Fingerprint
	NotAfter    time.Time
	// StrangeKey says that its key is not the one we certify for the device.
	StrangeKey bool
}

func (h *Held) is(seen *Sighting) bool { return h != nil && h.Fingerprint == seen.Fingerprint }

// Drifted reports whether the device, since it got its current certificate, was
// seen to serve another. One that a rotation is delivering does not count.
func (d *Device) Drifted() bool {
	seen, held := d.Presented, d.Certificate
	return seen != nil && held != nil && !seen.At.Before(held.Since) && !held.is(seen) && (d.Rotation == "" || !d.Pending.is(seen))
}

// Expiry returns when the device's certificate ends: the one on record, or else
// the one that it was seen to serve.
func (d *Device) Expiry() time.Time {
	if d.Certificate != nil {
		return d.Certificate.NotAfter
	} else if d.Presented != nil {
		return d.Presented.NotAfter
	}
	return time.Time{}
}

// ProbePort returns where the device serves TLS, or why it cannot be probed.
func (d *Device) ProbePort(profiles Profiles) (uint16, error) {
	port := profiles[d.Profile].ProbePort
	switch {
	case port == 0:
		return 0, problem.Conflict.Errorf("the profile %s names no port to probe", d.Profile).WithHint("set profiles.%s.probe_port", d.Profile)
	case d.Address.Host == "" || d.Retired():
		return 0, problem.Conflict.Errorf("device %s is retired, or has no address", d.ID)
	}
	return port, nil
}

// Probe opens a job that looks at what the device serves, or joins the open one.
func (d *Dossier) Probe(profiles Profiles, priority Priority, t Timing) (*Job, error) {
	port, err := d.Device.ProbePort(profiles)
	if err != nil {
		return nil, err
	}
	if j := d.openOf(KindProbe); j != nil {
		j.Priority = max(j.Priority, priority)
		return j, nil
	}
	return d.request(KindProbe, Target{Port: port}, "", Order{Priority: priority}, t)
}

// probe is the procedure of [KindProbe]. It makes one attempt, and has no
// evidence of its own: what it sees is evidence for a rotation.
type probe struct{ single }

func (probe) operation(*Job) Operation { return TLSHandshake }

// probed takes a handshake, made for a probe or for a rotation that needs proof.
func (d *Dossier) probed(j *Job, c *x509.Certificate, t Timing) {
	seen := d.sight(c)
	for _, held := range []*Held{d.Device.Pending, d.Device.Certificate} {
		if held.is(seen) {
			d.verify(held)
		}
	}
	switch {
	case j.Kind == KindProbe:
		j.Serial = seen.Serial
		d.end(j, Succeeded, "", d.Device.sighted())
	case j.State.Open():
		d.delay(j, Answer{Reason: ReasonNotInstalled, Detail: fmt.Sprintf("the device serves the certificate %s", seen.Serial)})
		j.NextAt = d.Now.Add(t.poll(j.Attempts - j.Accepts))
	}
}

// sighted says how what was seen compares with what is on record.
func (d *Device) sighted() string {
	switch {
	case d.Certificate.is(d.Presented):
		return "it serves its current certificate"
	case d.Drifted():
		return "drift: it serves another certificate than its current one"
	}
	return "it serves a certificate that is not confirmed"
}

// verify gives the evidence to the job that delivers a certificate.
func (d *Dossier) verify(held *Held) {
	for _, j := range d.Jobs {
		if j.Certificate == held.ID && j.Evidence.Verified.IsZero() && (j.State.Open() || j.State == Succeeded) {
			j.Evidence.Verified = d.Now
			d.recordJob(j, JobVerified, "", "")
			d.conclude(j)
		}
	}
}

// sight notes what the device serves. A certificate that is new to us is stored,
// but neither it nor its key is believed: whoever answers at the address chose it.
func (d *Dossier) sight(c *x509.Certificate) *Sighting {
	device := &d.Device
	seen := &Sighting{
		At: d.Now, Serial: SerialOf(c.SerialNumber), Fingerprint: fingerprintOf(c), NotAfter: c.NotAfter,
		StrangeKey: PublicKey(c.RawSubjectPublicKeyInfo) != device.CertificateKey(),
	}
	if last := device.Presented; last != nil && last.Fingerprint == seen.Fingerprint {
		seen.Certificate = last.Certificate
	}
	for _, held := range []*Held{device.Previous, device.Pending, device.Certificate} {
		if held.is(seen) {
			seen.Certificate = held.ID
		}
	}
	if seen.Certificate == "" {
		seen.Certificate = d.keep(c, c.NotBefore, "", CertificateSeen, Profile{}).ID
		d.record(Record{Action: CertificateSighted, Serial: seen.Serial, Detail: Remark(fmt.Sprintf("%s, by %s, until %s", c.Subject, c.Issuer, c.NotAfter.Format(time.RFC3339)))})
	}
	was := device.Drifted()
	if device.Presented = seen; device.Drifted() && !was {
		d.record(Record{Action: CertificateSighted, Serial: seen.Serial, Outcome: OutcomeDrift, Detail: "its current certificate is " + string(device.Certificate.Serial)})
	}
	return seen
}
