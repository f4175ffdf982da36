package fleet

import (
	"slices"
	"time"
)

// A Transport is a way to reach a device.
type Transport string

// The transports.
const (
	// TransportOSLP makes Lamplighter the device's platform.
	TransportOSLP Transport = "oslp"
	// TransportGXF goes through the GXF installation that is.
	TransportGXF Transport = "gxf"
)

// Transports lists every transport.
var Transports = []Transport{TransportOSLP, TransportGXF}

// A Device is one controller in the field.
type Device struct {
	ID           DeviceID
	Organisation Organisation
	Profile      ProfileName
	Model        string
	Tags         []string
	Transport    Transport
	Location     *Location
	AddedAt      time.Time
	// Observed devices are watched, and rotated only when someone asks.
	Observed bool

	// Key verifies the device's OSLP messages.
	Key PublicKey
	// TLSKey is set if the device has a separate key for TLS.
	TLSKey PublicKey
	// Each key is barred if it is compromised.
	KeyBarred, TLSKeyBarred bool
	Invitation              *Invitation
	// Platform and Bundle are what the device trusts.
	Platform PlatformTrust
	Bundle   Bundle

	// Address is where the device is dialled. Listed is the address that the
	// inventory gave last, which a registration may have overtaken.
	Address, Listed Address
	Session         Session
	// LastSeen is when the device last sent something signed and fresh.
	LastSeen        time.Time
	FirmwareVersion string

	// Certificate is the one in use, and Previous the one to go back to if the
	// device turns out to refuse it. Pending is issued but not confirmed.
	Certificate, Previous, Pending *Held
	Standing                       Standing
	// Presented is what the last probe saw.
	Presented *Sighting
	// RenewAt is when the next rotation starts unasked.
	RenewAt time.Time
	// Setbacks counts the rotations that have failed in a row.
	Setbacks int
	// Trouble is why its last rotation or firmware change failed, if it did.
	Trouble Trouble

	// OpenJobs lists the jobs that are queued or waiting, and Rotation is the
	// one among them that replaces the certificate.
	OpenJobs    []JobID
	Rotation    JobID
	Lease       Lease
	Memberships []Membership
	// LastStamp is the latest of its jobs' stamps.
	LastStamp time.Time
}

// Host returns the host under which the device is found, which a retired one is not.
func (d *Device) Host() string {
	if d.Retired() {
		return ""
	}
	return d.Address.Host
}

// A Location is in millionths of a degree, as OSLP sends it.
type Location struct{ Latitude, Longitude int32 }

// Trouble is a failure that nothing has made good yet.
type Trouble struct {
	Kind   Kind
	Reason Reason
	Detail string
	At     time.Time
}

// noteOutcome sets or clears the device's trouble when a job ends. A certificate
// matters most, so its trouble is not displaced.
func (d *Dossier) noteOutcome(j *Job) {
	trouble := &d.Device.Trouble
	alike := trouble.Kind == j.Kind || trouble.Kind.changesFirmware() && j.Kind.changesFirmware()
	switch {
	case j.State == Succeeded && alike:
		*trouble = Trouble{}
	case j.State == Failed && (trouble.Kind != KindCertificate || alike):
		*trouble = Trouble{Kind: j.Kind, Reason: j.Reason, Detail: j.Detail, At: d.Now}
	}
}

// Retired reports whether the device was taken out of service.
func (d *Device) Retired() bool { return d.Standing == Retired }

// CallsIn reports whether we take the device's OSLP messages.
func (d *Device) CallsIn() bool { return !d.Retired() && !d.KeyBarred && d.Transport == TransportOSLP }

// Reachable reports whether we know enough to send the device a request.
func (d *Device) Reachable() bool {
	return d.Transport == TransportGXF || d.Session.Known && d.Address.Host != ""
}

// CertificateKey returns the key that the device's certificates are for.
func (d *Device) CertificateKey() PublicKey {
	if d.TLSKey != "" {
		return d.TLSKey
	}
	return d.Key
}

// LiveJobs names the jobs that a rule can still change: the open ones, one whose
// answer is still to come, and the one that delivered the current certificate,
// which an event may yet undo.
func (d *Device) LiveJobs() []JobID {
	live := slices.Clip(d.OpenJobs)
	add := func(id JobID) {
		if id != "" && !slices.Contains(live, id) {
			live = append(live, id)
		}
	}
	if d.Certificate != nil {
		add(d.Certificate.Job)
	}
	if !d.Bundle.Probation.IsZero() {
		add(d.Bundle.Job)
	}
	add(d.Lease.Job)
	return live
}
