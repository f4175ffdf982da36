package fleet

import (
	"net/netip"
	"time"
)

// An Action is the verb of an audit record.
type Action string

// Actions lists every action.
var Actions []Action

func action(name Action) Action {
	Actions = append(Actions, name)
	return name
}

// The actions that the audit log knows. docs/audit.md says what each means.
var (
	DeviceAdded       = action("device.add")
	DeviceChanged     = action("device.change")
	DeviceRetired     = action("device.retire")
	DeviceReinstated  = action("device.reinstate")
	DeviceRegistered  = action("device.register")
	DeviceQuarantined = action("device.quarantine")
	DeviceInvited     = action("device.invite")
	DeviceEnrolled    = action("device.enrol")
	DeviceReported    = action("device.event")

	InventoryImported = action("device.import")

	CertificateSighted  = action("certificate.sight")
	CertificateIssued   = action("certificate.issue")
	CertificateImported = action("certificate.import")
	CertificateRevoked  = action("certificate.revoke")
	CertificateLapsed   = action("certificate.lapse")

	JobCreated    = action("job.create")
	JobHurried    = action("job.hurry")
	JobAttempted  = action("job.attempt")
	JobDownloaded = action("job.download")
	JobVerified   = action("job.verify")
	JobEnded      = action("job.end")

	ImageAdded   = action("firmware.add")
	FirmwareSeen = action("firmware.version")

	CampaignCreated  = action("campaign.create")
	CampaignSteered  = action("campaign.decide")
	CampaignAdvanced = action("campaign.advance")
	SendingHeld      = action("sending.hold")
	SendingResumed   = action("sending.resume")
	AlertRaised      = action("alert.raise")
	AlertCleared     = action("alert.clear")

	SignedIn     = action("access.signin")
	Refused      = action("access.refuse")
	TokenCreated = action("token.create")
	TokenRevoked = action("token.revoke")

	AuditExported     = action("export.audit")
	InventoryExported = action("export.inventory")
	ReportExported    = action("export.report")

	KeyCreated  = action("key.create")
	KeyPushed   = action("key.push")
	KeyRetired  = action("key.retire")
	KeyExported = action("key.export")
	KeyRemoved  = action("key.remove")
	KeyRestored = action("key.restore")
	KeyBarred   = action("key.bar")

	StoreBackedUp = action("store.backup")
	StoreRestored = action("store.restore")
	HistoryPruned = action("store.prune")
	AuditArchived = action("store.archive")

	ServerStarted   = action("server.start")
	ServerCertified = action("server.certificate")
	SettingChanged  = action("server.setting")
)

// An Outcome is how an action went: "ok", or a word that depends on the action.
type Outcome string

// OutcomeOK is the outcome of an action that has no other.
const OutcomeOK Outcome = "ok"

// OutcomeDrift is that of a probe which saw the wrong certificate.
const OutcomeDrift Outcome = "drift"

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

// FolderKeeper is whoever can write to the data folder, and so owns the service.
var FolderKeeper = Actor{Name: "data-folder"}

// PlainActors are the names of all actors but callers, whose names have a colon.
var PlainActors = []string{Scheduler.Name, Dispatcher.Name, System.Name, FolderKeeper.Name, DeviceAt(netip.Addr{}).Name, Anonymous(netip.Addr{}).Name}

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
	Campaign     CampaignID   `json:"campaign,omitempty"`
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

// Adverse reports whether the record is of something that should not happen.
func (r *Record) Adverse() bool {
	return r.Action == Refused || r.Action == AlertRaised || r.Outcome == OutcomeDrift || r.Action == CertificateLapsed || r.Outcome == Outcome(Failed) || r.Outcome == Outcome(ReasonCannotIssue)
}
