package audit

import (
	"cmp"
	"context"
	"io"
	"iter"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/jsonarray"
	"github.com/lamplighter-pki/lamplighter/internal/spreadsheet"
	"github.com/lamplighter-pki/lamplighter/internal/store"
)

// JSON is the other format of a report.
const JSON Format = "json"

// ReportFormats lists the formats of a report.
var ReportFormats = []Format{CSV, JSON}

// A ReportRow is what can be said of one device's certificate.
type ReportRow struct {
	Device       fleet.DeviceID     `json:"device"`
	Organisation fleet.Organisation `json:"organisation"`
	Profile      fleet.ProfileName  `json:"profile"`
	Standing     fleet.Standing     `json:"standing"`
	Serial       fleet.Serial       `json:"serial,omitempty"`
	NotAfter     time.Time          `json:"not_after,omitzero"`
	// The rest is of the rotation that delivered the certificate, if we did.
	LastRotation time.Time    `json:"last_rotation,omitzero"`
	Job          fleet.JobID  `json:"job,omitempty"`
	Evidence     fleet.Level  `json:"evidence"`
	AcceptedAt   time.Time    `json:"accepted_at,omitzero"`
	DownloadedAt time.Time    `json:"downloaded_at,omitzero"`
	DownloadedBy string       `json:"downloaded_by,omitempty"`
	VerifiedAt   time.Time    `json:"verified_at,omitzero"`
	Failure      fleet.Reason `json:"failure,omitempty"`
}

// Report records the request for a compliance report, and returns what writes it.
func (l *Log) Report(ctx context.Context, caller auth.Caller, f fleet.DeviceFilter, format Format) (func(context.Context, io.Writer) error, error) {
	_, errFormat := fleet.OneOf("format", string(format), ReportFormats)
	if err := cmp.Or(caller.Narrow(auth.View, &f.Organisation), errFormat); err != nil {
		return nil, err
	}
	write := writeReportCSV
	if format == JSON {
		write = jsonarray.Write[ReportRow]
	}
	err := l.store.Append(ctx, caller.Did(l.store.Now(), fleet.Record{Action: fleet.ReportExported, Organisation: caller.Organisation, Detail: string(format)}))
	return func(ctx context.Context, w io.Writer) error { return write(w, l.reportRows(ctx, f)) }, err
}

func (l *Log) reportRows(ctx context.Context, f fleet.DeviceFilter) iter.Seq2[ReportRow, error] {
	return func(yield func(ReportRow, error) bool) {
		for d, err := range store.AllDevices(ctx, l.store, f) {
			row := ReportRow{Device: d.ID, Organisation: d.Organisation, Profile: d.Profile, Standing: d.Standing, Failure: d.Trouble.Reason}
			var job fleet.Job
			if held := d.Certificate; held != nil {
				if row.Serial, row.NotAfter = held.Serial, held.NotAfter; held.Job != "" {
					job, err = l.store.Job(ctx, held.Job)
				}
			}
			e := job.Evidence
			row.LastRotation, row.Job, row.Evidence = job.EndedAt, job.ID, e.Level().OrNone()
			if held := d.Certificate; held != nil && held.Evidence == fleet.Enrolled {
				row.LastRotation, row.Evidence = held.Since, held.Evidence
			}
			row.AcceptedAt, row.DownloadedAt, row.DownloadedBy, row.VerifiedAt = e.Accepted, e.Downloaded, address(e.Source), e.Verified
			if !yield(row, err) {
				return
			}
		}
	}
}

func writeReportCSV(w io.Writer, rows iter.Seq2[ReportRow, error]) error {
	out := spreadsheet.NewWriter(w, "device", "organisation", "profile", "standing", "serial", "not_after", "last_rotation", "job",
		"evidence", "accepted_at", "downloaded_at", "downloaded_by", "verified_at", "failure")
	at := spreadsheet.Time
	for r, err := range rows {
		if err == nil {
			err = out.Write(string(r.Device), string(r.Organisation), string(r.Profile), string(r.Standing), string(r.Serial), at(r.NotAfter),
				at(r.LastRotation), string(r.Job), string(r.Evidence), at(r.AcceptedAt), at(r.DownloadedAt), r.DownloadedBy, at(r.VerifiedAt), string(r.Failure))
		}
		if err != nil {
			return err
		}
	}
	return out.Flush()
}
