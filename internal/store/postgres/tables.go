package postgres

import (
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/store/record"
)

// A jobRow is a job with its place in the queue, which depends on its whole dossier.
type jobRow struct {
	*fleet.Job
	lane  []byte
	dueAt time.Time
}

func rowOf(d *fleet.Dossier, j *fleet.Job) jobRow {
	row := jobRow{Job: j, dueAt: d.DueAt(j)}
	if !row.dueAt.IsZero() {
		row.lane = record.Lane.Encode(new(d.Lane(j)))
	}
	return row
}

var devices = newTable("devices", 1,
	textOf("id", func(d *fleet.Device) fleet.DeviceID { return d.ID }),
	textOf("organisation", func(d *fleet.Device) fleet.Organisation { return d.Organisation }),
	textOf("profile", func(d *fleet.Device) fleet.ProfileName { return d.Profile }),
	textOf("model", func(d *fleet.Device) string { return d.Model }),
	textOf("firmware", func(d *fleet.Device) string { return d.FirmwareVersion }),
	textOf("standing", func(d *fleet.Device) fleet.Standing { return d.Standing }),
	textOf("trouble", func(d *fleet.Device) fleet.Reason { return d.Trouble.Reason }),
	textOf("host", (*fleet.Device).Host),
	timeOf("expires_at", (*fleet.Device).Expiry),
	timeOf("last_seen", func(d *fleet.Device) time.Time { return d.LastSeen }),
	timeOf("review_at", (*fleet.Device).ReviewAt),
	fieldOf("record", "bytea", record.Device.Encode),
)

var jobs = newTable("jobs", 1,
	textOf("id", func(j *jobRow) fleet.JobID { return j.ID }),
	textOf("device", func(j *jobRow) fleet.DeviceID { return j.Device }),
	textOf("organisation", func(j *jobRow) fleet.Organisation { return j.Organisation }),
	textOf("kind", func(j *jobRow) fleet.Kind { return j.Kind }),
	textOf("state", func(j *jobRow) fleet.State { return j.State }),
	textOf("reason", func(j *jobRow) fleet.Reason { return j.Reason }),
	textOf("evidence", func(j *jobRow) fleet.Level { return j.Evidence.Level() }),
	textOf("campaign", func(j *jobRow) fleet.CampaignID { return j.Campaign }),
	timeOf("created_at", func(j *jobRow) time.Time { return j.CreatedAt }),
	timeOf("ended_at", func(j *jobRow) time.Time { return j.EndedAt }),
	fieldOf("lane", "bytea", func(j *jobRow) []byte { return j.lane }),
	timeOf("due_at", func(j *jobRow) time.Time { return j.dueAt }),
	fieldOf("record", "bytea", func(j *jobRow) []byte { return record.Job.Encode(j.Job) }),
)

var certificates = newTable("certificates", 1,
	textOf("id", func(c *fleet.Certificate) fleet.CertificateID { return c.ID }),
	textOf("serial", func(c *fleet.Certificate) fleet.Serial { return c.Serial }),
	textOf("device", func(c *fleet.Certificate) fleet.DeviceID { return c.Device }),
	textOf("organisation", func(c *fleet.Certificate) fleet.Organisation { return c.Organisation }),
	textOf("issuer", func(c *fleet.Certificate) fleet.KeyID { return c.Issuer }),
	fieldOf("shard", "bigint", func(c *fleet.Certificate) int { return c.Shard().Number }),
	textOf("state", func(c *fleet.Certificate) fleet.CertificateState { return c.State }),
	timeOf("not_after", func(c *fleet.Certificate) time.Time { return c.NotAfter }),
	timeOf("revoked_at", func(c *fleet.Certificate) time.Time { return c.Revocation.At }),
	fieldOf("record", "bytea", record.Certificate.Encode),
)

var events = newTable("events", 2,
	textOf("device", func(e *fleet.Event) fleet.DeviceID { return e.Device }),
	textOf("id", func(e *fleet.Event) fleet.EventID { return e.ID }),
	timeOf("at", func(e *fleet.Event) time.Time { return e.At }),
	fieldOf("number", "bigint", func(e *fleet.Event) int { return int(e.Number) }),
	fieldOf("record", "bytea", record.Event.Encode),
)
