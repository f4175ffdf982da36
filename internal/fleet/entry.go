package fleet

import (
	"cmp"
	"crypto/x509"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/problem"
	"github.com/lamplighter-pki/lamplighter/oslp"
)

// An Entry is what an operator says about a device, in an inventory row or a
// command. A nil or empty field says nothing, and leaves the device as it is.
type Entry struct {
	ID           DeviceID
	Key, TLSKey  PublicKey
	Address      Address
	UID          *oslp.UID
	Sequence     *uint16
	Organisation *Organisation
	Profile      ProfileName
	Model        *string
	Tags         *[]string
	Transport    Transport
	Location     *Location
	Observe      *bool
	// Certificate is one that the device has already, from any CA.
	Certificate *x509.Certificate
	// Stored is set if a probe has seen that certificate, and so it is in the store.
	Stored *Certificate `json:"-"`
}

// Force says how far an entry may overrule what we know.
type Force struct {
	// Keys lets it replace a key. That hands the device's name to whoever holds
	// the new one, so it is never implied.
	Keys bool
	// Live lets it replace what the device itself has told us. A file may be old,
	// so only a command about one device does this.
	Live bool
	// Certificate makes the entry's certificate current, even if it is not the newest.
	Certificate bool
}

// An Effect is what an entry did.
type Effect string

// The effects of an entry.
const (
	Added     Effect = "new"
	Changed   Effect = "changed"
	Unchanged Effect = "unchanged"
)

// Enter adds the device, or brings it in line with e. Entering the same thing
// again changes nothing, whatever the device has done in between.
func (d *Dossier) Enter(e Entry, force Force, profiles Profiles) (Effect, error) {
	device, isNew := &d.Device, !d.Exists()
	if isNew {
		if e.Key == "" {
			return "", problem.Invalid.Errorf("public_key is missing, and a new device needs one").In("public_key")
		}
		*device = Device{
			ID: e.ID, AddedAt: d.Now, RenewAt: d.Now, Standing: Missing, Profile: DefaultProfile, Transport: TransportOSLP,
			Address: Address{Port: oslp.DefaultPort}, Session: Session{Epoch: randomUint64()},
		}
	}
	profile, err := profiles.Named(cmp.Or(e.Profile, device.Profile))
	if err != nil && (e.Profile != "" || e.Certificate != nil) {
		return "", err
	}
	wasReachable, recordsBefore := device.Reachable(), len(d.Records)

	var changed fields
	d.enterDetails(e, &changed)
	if e.Certificate != nil && !d.adopts(e.Certificate, force) {
		e.Certificate = nil
	}
	if err := d.enterKeys(e, force, &changed); err != nil {
		return "", err
	}
	if err := d.enterSession(e, force, &changed); err != nil {
		return "", err
	}
	if e.Certificate != nil {
		d.adopt(e.Certificate, profile, e.Stored)
		changed = append(changed, "certificate")
	}
	if len(changed) == 0 {
		return Unchanged, nil
	}

	if !wasReachable || slices.Contains(changed, "address") || slices.Contains(changed, "sequence") {
		d.returned()
	}
	if device.Trouble.Reason == ReasonCannotIssue {
		device.RenewAt = d.renewalFrom(d.Now) // the change may be the cure
	}
	effect, r := Changed, Record{Action: DeviceChanged, Detail: strings.Join(changed, ", ")}
	if isNew {
		effect, r = Added, Record{Action: DeviceAdded}
	}
	// The cause goes into the log before its consequences.
	consequences := slices.Clone(d.Records[recordsBefore:])
	d.Records = d.Records[:recordsBefore]
	d.record(r)
	d.Records = append(d.Records, consequences...)
	return effect, nil
}

// fields names the parts of a device that an entry changed.
type fields []string

// set stores value if it is given and differs, and reports whether it did.
func set[T comparable](changed *fields, name string, field, value *T) bool {
	if value == nil || *value == *field {
		return false
	}
	*field, *changed = *value, append(*changed, name)
	return true
}

func given[T comparable](value T) *T {
	var zero T
	if value == zero {
		return nil
	}
	return &value
}

func (d *Dossier) enterDetails(e Entry, changed *fields) {
	device := &d.Device
	set(changed, "profile", &device.Profile, given(e.Profile))
	set(changed, "transport", &device.Transport, given(e.Transport))
	if set(changed, "observe", &device.Observed, e.Observe) && device.Observed {
		for _, j := range d.openJobs() {
			if j.State == Queued && j.RequestedBy == Scheduler.Name && j.Kind != KindProbe {
				d.end(j, Cancelled, ReasonCancelled, "the device is only observed")
			}
		}
		device.RenewAt = d.renewalFrom(d.Now)
	}
	if set(changed, "model", &device.Model, e.Model) {
		d.dropMisfits()
	}
	if e.Tags != nil && !slices.Equal(*e.Tags, device.Tags) {
		device.Tags, *changed = *e.Tags, append(*changed, "tags")
	}
	if e.Location != nil && (device.Location == nil || *device.Location != *e.Location) {
		device.Location, *changed = e.Location, append(*changed, "location")
	}
	if to := e.Organisation; to != nil && *to != device.Organisation && device.Organisation != "" {
		d.record(Record{Action: DeviceChanged, Detail: fmt.Sprintf("leaves for the organisation %q", *to)}) // for the old owner's log
	}
	if set(changed, "organisation", &device.Organisation, e.Organisation) {
		// What is live moves with the device. History stays with the old owner.
		for _, j := range d.openJobs() {
			j.Organisation = *e.Organisation
		}
		for _, h := range []*Held{device.Certificate, device.Pending} {
			d.amend(h, func(c *Certificate) { c.Organisation = *e.Organisation })
		}
	}
}

func (d *Dossier) enterKeys(e Entry, force Force, changed *fields) error {
	device := &d.Device
	tlsField := "tls_public_key"
	if e.Certificate != nil {
		certified := PublicKey(e.Certificate.RawSubjectPublicKeyInfo)
		if e.TLSKey != "" && e.TLSKey != certified {
			return problem.Invalid.Errorf("certificate is for another key than tls_public_key").In("certificate")
		}
		if e.TLSKey == "" && (device.TLSKey != "" || certified != cmp.Or(e.Key, device.Key)) {
			e.TLSKey, tlsField = certified, "certificate"
		}
	}
	replaces := func(old, next PublicKey) bool { return !force.Keys && old != "" && next != "" && old != next }
	known := device.TLSKey
	if device.Certificate != nil {
		known = device.CertificateKey()
	}
	if field := "public_key"; replaces(device.Key, e.Key) || replaces(known, e.TLSKey) {
		if !replaces(device.Key, e.Key) {
			field = tlsField
		}
		return problem.Conflict.Errorf("%s would replace the key that device %s is known by", field, device.ID).In(field).
			WithHint("if the device really has a new key, add --replace-keys")
	}

	certified, hadKey := device.CertificateKey(), device.Key != ""
	if set(changed, "public_key", &device.Key, given(e.Key)) && hadKey {
		device.Session, device.LastSeen, device.KeyBarred = Session{Epoch: randomUint64()}, time.Time{}, false
	}
	if set(changed, "tls_public_key", &device.TLSKey, given(e.TLSKey)) {
		device.TLSKeyBarred = false
	}
	if device.CertificateKey() != certified {
		d.dropCertificates(ReasonKeyChanged)
	} else if device.Standing == Quarantined {
		d.Review()
	}
	return nil
}

// dropCertificates leaves the device with no certificate, and due for one.
func (d *Dossier) dropCertificates(why Reason) {
	device := &d.Device
	if j := d.Job(device.Rotation); j != nil {
		d.end(j, Cancelled, why, "")
	}
	d.abandonPending()
	d.mark(device.Certificate, CertificateSuperseded)
	d.letGo()
	device.Certificate = nil
	device.RenewAt, device.Setbacks, device.Trouble = d.Now, 0, Trouble{}
	d.Review()
}

func (d *Dossier) enterSession(e Entry, force Force, changed *fields) error {
	device, s := &d.Device, &d.Device.Session
	if e.Address.Host != "" && (force.Live || e.Address != device.Listed) {
		address := Address{Host: e.Address.Host, Port: cmp.Or(e.Address.Port, device.Address.Port)}
		if set(changed, "address", &device.Address, &address) && !force.Live {
			device.Listed = e.Address
		}
	}
	if device.Retired() || !device.LastSeen.IsZero() && !force.Live {
		return nil
	}
	if e.UID != nil && !s.Owns(*e.UID) {
		s.UID, *changed = e.UID, append(*changed, "uid")
	}
	if e.Sequence != nil && (!s.Known || s.Window.Sequence != *e.Sequence) {
		if s.UID == nil {
			return problem.Invalid.Errorf("sequence is given, but no uid").In("sequence")
		}
		s.Known, s.Window.Sequence, *changed = true, *e.Sequence, append(*changed, "sequence")
	}
	return nil
}
