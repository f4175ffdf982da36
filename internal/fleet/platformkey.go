package fleet

import (
	"github.com/lamplighter-pki/lamplighter/internal/problem"
)

// A Generation numbers the platform's keys, from zero.
type Generation int

// PlatformTrust is what we know of the platform key that a device trusts.
//
// A device does not answer a request under the wrong key, so after a lost response
// to SetDeviceVerificationKey, silence may mean either. We then try both in turn,
// until an answer to the new one settles it.
type PlatformTrust struct {
	Proved Generation
	// Offered is a newer key that the device may have taken, or zero.
	Offered    Generation
	TryOffered bool
}

// Next returns the key to sign with.
func (t PlatformTrust) Next() Generation {
	if t.TryOffered {
		return t.Offered
	}
	return t.Proved
}

// heard notes that the device has verified a message under key g. If that is the
// old key the offer stands: some devices change over only when they restart.
func (t *PlatformTrust) heard(g Generation) {
	if t.TryOffered = false; g == t.Offered && g > t.Proved {
		*t = PlatformTrust{Proved: g}
	}
}

// unheard notes that a message under key g had no effect.
func (t *PlatformTrust) unheard(g Generation) { t.TryOffered = t.Offered != 0 && g != t.Offered }

// A PlatformKey is a key to give to a device.
type PlatformKey struct {
	Key        PublicKey
	Generation Generation
	// Foreign marks a key whose private half we do not hold.
	Foreign bool
}

// SetPlatformKey opens a job that has the device trust key, or joins the open one.
func (d *Dossier) SetPlatformKey(key PlatformKey, order Order, t Timing) (*Job, error) {
	if d.Device.Transport != TransportOSLP {
		return nil, problem.Conflict.Errorf("device %s has another platform, whose key is not ours to change", d.Device.ID)
	}
	if j := d.openOf(KindPlatformKey); j != nil && j.Target.Platform != key {
		return nil, problem.Conflict.Errorf("job %s is giving the device another key", j.ID)
	} else if j != nil {
		d.Hurry(j, order)
		j.Stamps.Last = d.stamp()
		return j, nil
	}
	required := Verified
	if key.Foreign { // after which it will never answer us again
		required = Accepted
	}
	return d.request(KindPlatformKey, Target{Platform: key}, required, order, t)
}

// keyChange is the procedure of [KindPlatformKey]. Its proof is an answer, to any
// request, under the new key.
type keyChange struct{ single }

func (keyChange) operation(j *Job) Operation {
	if j.State == Waiting {
		return GetFirmwareVersion
	}
	return SetPlatformKey
}

// offer is on disk before the key is sent, so that no crash can hide it.
func (d *Dossier) offer(key PlatformKey) {
	if trust := &d.Device.Platform; !key.Foreign && key.Generation > trust.Proved {
		trust.Offered = key.Generation
	}
}

func (keyChange) accepted(d *Dossier, j *Job, _ Answer, t Timing) {
	switch trust, key := &d.Device.Platform, j.Target.Platform; {
	case key.Foreign:
	case trust.Proved == key.Generation:
		j.Evidence.Verified = d.Now
	case j.Accepts == 1:
		trust.TryOffered, j.NextAt = true, d.Now
	default:
		trust.TryOffered, j.NextAt = true, d.Now.Add(t.poll(j.Accepts))
	}
}

func (keyChange) lapsed(j *Job) (Reason, string) {
	if j.Accepts > 1 {
		return ReasonNotInstalled, "the device said OK, but still answers to the old key"
	}
	return ReasonSilent, "the device said OK, and then answered to neither key"
}

func (keyChange) ended(d *Dossier, j *Job) {
	if d.noteOutcome(j); j.State == Succeeded && j.Target.Platform.Foreign {
		d.Retire(nil) // it goes on using its certificate, under its new platform
	}
}
