package record

import (
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/store"
	"github.com/lamplighter-pki/lamplighter/oslp"
)

// This file is the stored form of each type. Add a field at the end, with the
// next number. Never reuse or change a number.

// The forms.
var (
	Device      Form[fleet.Device]      = deviceFields
	Job         Form[fleet.Job]         = jobFields
	Certificate Form[fleet.Certificate] = certificateFields
	Event       Form[fleet.Event]       = eventFields
	Lane        Form[fleet.Lane]        = laneFields
	Revoked     Form[store.Revoked]     = revokedFields
	CRL         Form[store.CRL]         = crlFields
	Shard       Form[ShardState]        = shardFields
)

// A ShardState says whether a CRL is behind its revocations.
type ShardState struct {
	fleet.Shard
	Version, Built int64
	RefreshAt      time.Time
}

func deviceFields(c *codec, d *fleet.Device) {
	text(c, 1, &d.ID)
	text(c, 2, &d.Organisation)
	text(c, 3, &d.Profile)
	text(c, 4, &d.Model)
	texts(c, 5, &d.Tags)
	text(c, 6, &d.Transport)
	optional(c, 7, &d.Location, locationFields)
	instant(c, 8, &d.AddedAt)
	text(c, 9, &d.Key)
	text(c, 10, &d.TLSKey)
	part(c, 11, &d.Address, addressFields)
	part(c, 12, &d.Listed, addressFields)
	part(c, 13, &d.Session, sessionFields)
	instant(c, 14, &d.LastSeen)
	text(c, 15, &d.FirmwareVersion)
	optional(c, 16, &d.Certificate, heldFields)
	optional(c, 17, &d.Previous, heldFields)
	optional(c, 18, &d.Pending, heldFields)
	text(c, 19, &d.Standing)
	instant(c, 20, &d.RenewAt)
	integer(c, 21, &d.Setbacks)
	part(c, 22, &d.Trouble, troubleFields)
	texts(c, 23, &d.OpenJobs)
	text(c, 24, &d.Rotation)
	part(c, 25, &d.Lease, leaseFields)
	instant(c, 26, &d.LastStamp)
	flag(c, 27, &d.Observed)
	optional(c, 28, &d.Presented, sightingFields)
	flag(c, 29, &d.KeyBarred)
	flag(c, 30, &d.TLSKeyBarred)
	optional(c, 31, &d.Invitation, func(c *codec, i *fleet.Invitation) {
		array(c, 1, i.Hash[:])
		instant(c, 2, &i.Until)
		text(c, 3, &i.Used)
	})
	integer(c, 32, &d.Platform.Proved)
	integer(c, 33, &d.Platform.Offered)
	flag(c, 34, &d.Platform.TryOffered)
	text(c, 35, &d.Bundle.Root)
	text(c, 36, &d.Bundle.Job)
	instant(c, 37, &d.Bundle.Probation)
	repeated(c, 38, &d.Memberships, func(c *codec, m *fleet.Membership) {
		text(c, 1, &m.Campaign)
		text(c, 2, &m.Family)
		integer(c, 3, &m.Wave)
		text(c, 4, &m.Job)
		text(c, 5, &m.Progress)
		text(c, 6, &m.Reason)
		text(c, 7, &m.Replaced)
		text(c, 8, &m.Earlier)
	})
}

func sightingFields(c *codec, s *fleet.Sighting) {
	instant(c, 1, &s.At)
	text(c, 2, &s.Certificate)
	text(c, 3, &s.Serial)
	array(c, 4, s.Fingerprint[:])
	instant(c, 5, &s.NotAfter)
	flag(c, 6, &s.StrangeKey)
}

func locationFields(c *codec, l *fleet.Location) {
	integer(c, 1, &l.Latitude)
	integer(c, 2, &l.Longitude)
}

func addressFields(c *codec, a *fleet.Address) {
	text(c, 1, &a.Host)
	integer(c, 2, &a.Port)
}

func sessionFields(c *codec, s *fleet.Session) {
	optional(c, 1, &s.UID, func(c *codec, uid *oslp.UID) { array(c, 1, uid[:]) })
	integer(c, 2, &s.Window.Sequence)
	repeated(c, 3, &s.Window.Seen, func(c *codec, d *oslp.Digest) { integer(c, 1, d) })
	flag(c, 4, &s.Known)
	instant(c, 5, &s.RegisteredAt)
	integer(c, 6, &s.Epoch)
	repeated(c, 7, &s.Handshakes, handshakeFields)
}

func handshakeFields(c *codec, h *fleet.Handshake) {
	array(c, 1, h.UID[:])
	integer(c, 2, &h.Receipt.Sequence)
	integer(c, 3, &h.Receipt.Digest)
	ip(c, 4, &h.Address)
	integer(c, 5, &h.RandomDevice)
	integer(c, 6, &h.RandomPlatform)
	instant(c, 7, &h.At)
	integer(c, 8, &h.SignedWith)
}

func heldFields(c *codec, h *fleet.Held) {
	text(c, 1, &h.ID)
	text(c, 2, &h.Serial)
	instant(c, 3, &h.Since)
	instant(c, 4, &h.RenewAt)
	instant(c, 5, &h.NotAfter)
	integer(c, 6, &h.Recipe)
	text(c, 7, &h.Job)
	text(c, 8, &h.Evidence)
	instant(c, 9, &h.Probation)
	array(c, 10, h.Fingerprint[:])
	text(c, 11, &h.Issuer)
	instant(c, 12, &h.RevokeAt)
}

func troubleFields(c *codec, t *fleet.Trouble) {
	text(c, 1, &t.Reason)
	text(c, 2, &t.Detail)
	instant(c, 3, &t.At)
	text(c, 4, &t.Kind)
}

func leaseFields(c *codec, l *fleet.Lease) {
	text(c, 1, &l.Job)
	instant(c, 2, &l.Until)
}

func jobFields(c *codec, j *fleet.Job) {
	text(c, 1, &j.ID)
	text(c, 2, &j.Kind)
	text(c, 3, &j.Device)
	text(c, 4, &j.Organisation)
	text(c, 5, &j.RequestedBy)
	integer(c, 6, &j.Priority)
	instant(c, 7, &j.NotBefore)
	text(c, 8, &j.State)
	instant(c, 9, &j.CreatedAt)
	instant(c, 10, &j.EndedAt)
	instant(c, 11, &j.NextAt)
	instant(c, 12, &j.Deadline)
	integer(c, 13, &j.Attempts)
	integer(c, 14, &j.Accepts)
	integer(c, 15, &j.Refusals)
	text(c, 16, &j.Reason)
	text(c, 17, &j.Detail)
	text(c, 18, &j.Required)
	part(c, 19, &j.Evidence, evidenceFields)
	part(c, 20, &j.Target, targetFields)
	text(c, 21, &j.Certificate)
	text(c, 22, &j.Serial)
	flag(c, 23, &j.File.LeafOnly)
	flag(c, 24, &j.File.DER)
	integer(c, 25, &j.Probation)
	integer(c, 26, &j.Round)
	text(c, 27, &j.Refusal)
	text(c, 28, &j.Ticket.ID)
	instant(c, 29, &j.Ticket.Since)
	instant(c, 30, &j.Ticket.Until)
	instant(c, 31, &j.Stamps.First)
	instant(c, 32, &j.Stamps.Last)
	text(c, 33, &j.Replaced)
	text(c, 34, &j.Reported)
	integer(c, 35, &j.Restart)
	repeated(c, 36, &j.Fetched, func(c *codec, s *fleet.Span) {
		integer(c, 1, &s.Start)
		integer(c, 2, &s.End)
	})
	integer(c, 37, &j.Silences)
	flag(c, 38, &j.RevokeSuperseded)
	text(c, 39, &j.Campaign)
	text(c, 40, &j.Paced)
	text(c, 41, &j.Gate)
	flag(c, 42, &j.AnyTime)
	flag(c, 43, &j.LookFirst)
	flag(c, 44, &j.Activated)
}

func evidenceFields(c *codec, e *fleet.Evidence) {
	instant(c, 1, &e.Accepted)
	instant(c, 2, &e.Downloaded)
	instant(c, 3, &e.Verified)
	ip(c, 4, &e.Source)
}

func targetFields(c *codec, t *fleet.Target) {
	text(c, 1, &t.Domain)
	text(c, 2, &t.Path)
	text(c, 3, &t.Image)
	text(c, 4, &t.Version)
	text(c, 5, &t.Model)
	integer(c, 6, &t.Port)
	text(c, 7, &t.Root)
	text(c, 8, &t.Platform.Key)
	integer(c, 9, &t.Platform.Generation)
	flag(c, 10, &t.Platform.Foreign)
}

func certificateFields(c *codec, x *fleet.Certificate) {
	text(c, 1, &x.ID)
	text(c, 2, &x.Serial)
	text(c, 3, &x.Device)
	text(c, 4, &x.Organisation)
	text(c, 5, &x.Issuer)
	text(c, 6, &x.Profile)
	text(c, 7, &x.State)
	instant(c, 8, &x.NotBefore)
	instant(c, 9, &x.NotAfter)
	blob(c, 10, &x.DER)
	instant(c, 11, &x.Revocation.At)
	text(c, 12, &x.Revocation.Reason)
	flag(c, 13, &x.Enrolled)
}

func eventFields(c *codec, e *fleet.Event) {
	text(c, 1, &e.ID)
	text(c, 2, &e.Device)
	instant(c, 3, &e.At)
	integer(c, 4, &e.Number)
	text(c, 5, &e.Description)
}

func revokedFields(c *codec, r *store.Revoked) {
	text(c, 1, &r.Serial)
	instant(c, 2, &r.NotAfter)
	instant(c, 3, &r.At)
	text(c, 4, &r.Reason)
}

func shardFields(c *codec, s *ShardState) {
	text(c, 1, &s.Issuer)
	integer(c, 2, &s.Number)
	integer(c, 3, &s.Version)
	integer(c, 4, &s.Built)
	instant(c, 5, &s.RefreshAt)
}

func crlFields(c *codec, l *store.CRL) {
	text(c, 1, &l.Issuer)
	integer(c, 2, &l.Shard.Number)
	integer(c, 3, &l.Number)
	integer(c, 4, &l.Version)
	integer(c, 5, &l.Revoked)
	instant(c, 6, &l.ThisUpdate)
	instant(c, 7, &l.RefreshAt)
	blob(c, 8, &l.DER)
}

func laneFields(c *codec, l *fleet.Lane) {
	integer(c, 1, &l.Priority)
	text(c, 2, &l.Profile)
	text(c, 3, &l.Gate)
	flag(c, 4, &l.AnyTime)
	flag(c, 5, &l.NearExpiry)
	flag(c, 6, &l.Untried)
}
