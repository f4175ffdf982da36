package fleet

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/problem"
	"github.com/lamplighter-pki/lamplighter/oslp"
)

// UpdateFirmware opens a job that installs an image, even if the device is known
// to run its version: that knowledge may be old.
func (d *Dossier) UpdateFirmware(image Image, order Order, t Timing) (*Job, error) {
	if err := image.Fits(&d.Device); err != nil {
		return nil, err
	}
	target := Target{Domain: image.Domain, Path: image.Path, Image: image.ID, Version: image.Version, Model: image.Model}
	return d.request(KindFirmwareUpdate, target, Verified, order, t)
}

// UpgradeFirmware is UpdateFirmware for a campaign. A version that is not known is
// read first: it may make the update needless, and a rollback will need it.
func (d *Dossier) UpgradeFirmware(image Image, order Order, t Timing) (*Job, error) {
	if d.Device.FirmwareVersion == image.Version {
		return nil, problem.Conflict.Errorf("the device is on that version already")
	}
	j, err := d.UpdateFirmware(image, order, t)
	if err == nil {
		j.LookFirst = d.Device.FirmwareVersion == ""
	}
	return j, err
}

// looked takes the version that was read before an update.
func (d *Dossier) looked(j *Job, a Answer) {
	d.noteVersion(j, a.Version)
	j.LookFirst, j.Reason, j.Detail, j.Ticket, j.NextAt = false, "", "", Ticket{}, d.Now
	if j.Reported == j.Target.Version {
		d.end(j, Cancelled, ReasonNotApplicable, "the device is on that version already")
	}
}

// SwitchFirmware opens a job that starts the version in the device's other bank.
func (d *Dossier) SwitchFirmware(version string, order Order, t Timing) (*Job, error) {
	if err := CheckWord("version", version, oslp.MaxVersion); err != nil {
		return nil, err
	}
	return d.request(KindFirmwareSwitch, Target{Version: version}, Verified, order, t)
}

// ReadFirmwareVersion opens a job that asks which version the device runs.
func (d *Dossier) ReadFirmwareVersion(order Order, t Timing) (*Job, error) {
	return d.request(KindFirmwareVersion, Target{}, Verified, order, t)
}

// noteVersion keeps what the device said it runs. Devices pad the field.
func (d *Dossier) noteVersion(j *Job, reported string) {
	j.Reported = Remark(strings.TrimSpace(strings.ReplaceAll(reported, "\x00", " ")))
	if was := d.Device.FirmwareVersion; was != j.Reported {
		d.Device.FirmwareVersion = j.Reported
		d.record(Record{Action: FirmwareSeen, Job: j.ID, Detail: fmt.Sprintf("version %q, was %q", j.Reported, was)})
	}
}

// versionRead is the procedure of [KindFirmwareVersion].
type versionRead struct{ single }

func (versionRead) operation(*Job) Operation { return GetFirmwareVersion }

func (versionRead) accepted(d *Dossier, j *Job, a Answer, _ Timing) {
	d.noteVersion(j, a.Version)
	j.Evidence.Verified = d.Now
}

// firmwareChange is the procedure of an update or a switch. Once the device has
// said OK, every further exchange reads its version back.
type firmwareChange struct{ change Operation }

func (f firmwareChange) operation(j *Job) Operation {
	if j.State == Waiting || j.LookFirst {
		return GetFirmwareVersion
	}
	return f.change
}

func (firmwareChange) accepted(d *Dossier, j *Job, a Answer, t Timing) {
	j.NextAt = d.Now.Add(t.poll(j.Accepts - 1))
	if j.Accepts == 1 {
		j.Deadline, j.Replaced = d.Now.Add(t.FirmwareTimeout), d.Device.FirmwareVersion
		if j.Restart != NotRestarted { // the restart overtook the answer
			j.NextAt = d.Now
		}
		d.supersede(j)
		return
	}

	// The old version means nothing while the device is still downloading. Even
	// after a restart it is read twice, since event 5000 can come a moment early.
	d.noteVersion(j, a.Version)
	switch {
	case j.Reported == j.Target.Version:
		j.Evidence.Verified = d.Now
	case j.Restart == Restarted:
		j.Restart, j.NextAt = RestartedUnchanged, d.Now.Add(t.poll(1))
	case j.Restart == RestartedUnchanged:
		d.end(j, Failed, ReasonWrongVersion, wrongVersion(j))
	}
}

// supersede ends the changes that by has overtaken: those whose proof can no
// longer come, and older ones that would be sent again on top of it.
func (d *Dossier) supersede(by *Job) {
	for _, j := range d.openJobs() {
		retrying := j.Attempts > 0 && j.Stamps.First.Before(by.Stamps.First)
		if j != by && j.Kind.changesFirmware() && (j.State == Waiting || retrying) {
			d.end(j, Cancelled, ReasonSuperseded, "by job "+string(by.ID))
		}
	}
}

// dropMisfits cancels the updates that were checked against the device's old model.
func (d *Dossier) dropMisfits() {
	for _, j := range d.openJobs() {
		if model := j.Target.Model; j.State == Queued && model != "" && model != d.Device.Model {
			d.end(j, Cancelled, ReasonCancelled, "the device is no longer of the model "+model)
		}
	}
}

// recheckVersion follows a restart into new firmware after a change was given up
// for failed. The device was only slow, and the inventory should know.
func (d *Dossier) recheckVersion(t Timing) {
	busy := slices.ContainsFunc(d.openJobs(), func(j *Job) bool { return j.Kind != KindCertificate })
	if d.Device.Trouble.Kind.changesFirmware() && !busy {
		_, _ = d.ReadFirmwareVersion(Order{Priority: PriorityRenewal}, t) // it is active, and has room
	}
}

func wrongVersion(j *Job) string {
	return fmt.Sprintf("the device runs %q, not %q", j.Reported, j.Target.Version)
}

func (firmwareChange) lapsed(j *Job) (Reason, string) {
	if j.Reason == "" && j.Accepts > 1 {
		return ReasonWrongVersion, wrongVersion(j)
	}
	return ReasonSilent, Reason("the device said OK, and then stopped answering").With(string(j.Reason))
}

// registered takes a registration for a restart, unless we are in the middle of
// sending the image: then it is only the link that dropped.
func (firmwareChange) registered(d *Dossier, j *Job) {
	if d.told(j) && len(j.Fetched) == 0 {
		j.Restart = Restarted
	}
}

func (firmwareChange) observed(d *Dossier, j *Job, e Event) bool {
	// A lost response leaves a job queued although the device is at work on it.
	if !j.State.Open() || j.Attempts == 0 || j.LookFirst {
		return false
	}
	switch e.Number {
	case oslp.Event_FIRMWARE_EVENTS_ACTIVATING:
		if d.told(j) {
			j.Restart, j.Activated = Restarted, true
		}
		if j.State == Waiting {
			j.NextAt = d.Now
		}
	case oslp.Event_SECURITY_EVENTS_OUT_OF_SEQUENCE:
		if !j.Activated {
			j.Restart = NotRestarted // that is why it registered
		}
	case oslp.Event_FIRMWARE_EVENTS_DOWNLOAD_NOTFOUND:
		return d.refuteFirmware(j, ReasonImageNotFound, e)
	case oslp.Event_FIRMWARE_EVENTS_DOWNLOAD_FAILED:
		return d.refuteFirmware(j, ReasonImageInvalid, e)
	default:
	}
	return false
}

func (d *Dossier) refuteFirmware(j *Job, why Reason, e Event) bool {
	if j.Kind != KindFirmwareUpdate || !d.told(j) && j.Reason != ReasonNoAnswer {
		return false
	}
	d.end(j, Failed, why, e.summary())
	return true
}

func (firmwareChange) ended(d *Dossier, j *Job) { d.noteOutcome(j) }

// A Restart is what a job knows of its device having started anew.
type Restart uint8

// The stages of a restart.
const (
	NotRestarted Restart = iota
	Restarted
	// RestartedUnchanged has reported another version than the job's, once.
	RestartedUnchanged
)

// poll returns the wait before the nth reading of a version: from a sixth of the
// shortest pause, doubling to five minutes.
func (t Timing) poll(n int) time.Duration {
	return doubled(t.RetryMin/6, n, min(t.RetryMax, 5*time.Minute))
}

// Fits refuses an image that is meant for other devices.
func (image Image) Fits(device *Device) error {
	switch {
	case image.Organisation != "" && image.Organisation != device.Organisation:
		return problem.Conflict.Errorf("image %s belongs to another organisation than device %s", image.ID, device.ID)
	case image.Model == "" || image.Model == device.Model:
		return nil
	case device.Model == "":
		return problem.Conflict.Errorf("image %s is for the model %s, and the model of device %s is not known", image.ID, image.Model, device.ID).
			WithHint("set it with device update --model")
	}
	return problem.Conflict.Errorf("image %s is for the model %s, but device %s is a %s", image.ID, image.Model, device.ID, device.Model)
}
