package fleet

import (
	"net/netip"
	"time"
)

// An Action is the verb of an audit record.
type Action string

// The actions that the audit log knows.
const (
	DeviceAdded      Action = "device.add"
	DeviceChanged    Action = "device.change"
	DeviceRetired    Action = "device.retire"
	DeviceReinstated Action = "device.reinstate"
	DeviceRegistered Action = "device.register"
	DeviceReported   Action = "device.event"

	CertificateIssued   Action = "certificate.issue"
	CertificateImported Action = "certificate.import"
	CertificateLapsed   Action = "certificate.lapse"

	JobCreated    Action = "job.create"
	JobHurried    Action = "job.hurry"
	JobAttempted  Action = "job.attempt"
	JobDownloaded Action = "job.download"
	JobEnded      Action = "job.end"

	ImageAdded   Action = "firmware.add"
	FirmwareSeen Action = "firmware.version"

	KeyCreated      Action = "key.create"
	TokenCreated    Action = "token.create"
	ServerCertified Action = "server.certificate"
)

// An Outcome is how an action went: "ok", or a word that depends on the action.
type Outcome string

// OutcomeOK is the outcome of an action that has no other.
const OutcomeOK Outcome = "ok"

// An Actor is whoever causes a change.
type Actor struct {
	// Name is "token:NAME" for a caller of the API, or one of the names below.
	Name   string
	Source netip.Addr
	// User and Application are what a SOAP caller says of itself.
	User, Application string
}

// The parts of the service that act unasked.
var (
	Scheduler  = Actor{Name: "scheduler"}
	Dispatcher = Actor{Name: "dispatcher"}
	System     = Actor{Name: "system"}
)

// DeviceAt is a device that has signed what it sent from source.
func DeviceAt(source netip.Addr) Actor { return Actor{Name: "device", Source: source} }

// Anonymous is a caller that has proved nothing, such as one who downloads.
func Anonymous(source netip.Addr) Actor { return Actor{Name: "anonymous", Source: source} }

// A Record is one entry of the audit log. It never holds a secret.
type Record struct {
	Time         time.Time    `json:"time"`
	Actor        string       `json:"actor"`
	Organisation Organisation `json:"organisation,omitempty"`
	Action       Action       `json:"action"`
	Device       DeviceID     `json:"device,omitempty"`
	Job          JobID        `json:"job,omitempty"`
	Serial       Serial       `json:"serial,omitempty"`
	Outcome      Outcome      `json:"outcome"`
	Evidence     Level        `json:"evidence,omitempty"`
	Source       netip.Addr   `json:"source,omitzero"`
	User         string       `json:"user,omitempty"`
	Application  string       `json:"application,omitempty"`
	Detail       string       `json:"detail,omitempty"`
}

// Did completes r as something that a did at now.
func (a Actor) Did(now time.Time, r Record) Record {
	r.Time, r.Actor, r.Source = now.UTC(), a.Name, a.Source
	r.User, r.Application = a.User, a.Application
	if r.Outcome == "" {
		r.Outcome = OutcomeOK
	}
	return r
}
