package api

import (
	"context"
	"io"
	"strconv"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/audit"
	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
)

// NextCursor is the response header with the cursor for the next audit export.
const NextCursor = "Next-Cursor"

var mediaTypes = map[audit.Format]string{
	audit.JSONLines: "application/jsonl", audit.JSON: "application/json", audit.CSV: "text/csv; charset=utf-8", audit.CEF: plainText,
}

const plainText = "text/plain; charset=utf-8"

func (r *routes) auditRoutes() {
	type export struct {
		Format       audit.Format       `query:"format" default:"jsonl" doc:"jsonl, csv or cef"`
		Since        time.Time          `query:"since"`
		Until        time.Time          `query:"until" doc:"Not included"`
		Device       fleet.DeviceID     `query:"device"`
		Actor        string             `query:"actor"`
		Action       fleet.Action       `query:"action" doc:"An action, or the part before its dot"`
		Organisation fleet.Organisation `query:"organisation"`
		Cursor       int64              `query:"cursor" doc:"The index to start at: the Next-Cursor header of the last export"`
		Earlier      int64              `query:"checkpoint_size" doc:"The size of a saved checkpoint, to be tied to this export"`
	}
	stream(r, operation{route: "GET /audit/export", id: "export-audit-log", summary: "Stream the audit log, sealed up to this request"},
		func(ctx context.Context, caller auth.Caller, in *export) (download, error) {
			e, err := r.Audit.Export(ctx, caller, audit.Request{Format: in.Format, Cursor: in.Cursor, Earlier: in.Earlier, Filter: audit.Filter{
				Since: in.Since, Until: in.Until, Device: in.Device, Actor: in.Actor, Action: in.Action, Organisation: in.Organisation,
			}})
			if err != nil {
				return download{}, err
			}
			return download{mediaType: mediaTypes[in.Format], headers: map[string]string{NextCursor: strconv.FormatInt(e.Next, 10)}, write: e.Write}, nil
		})

	stream(r, operation{route: "GET /audit/checkpoint", id: "get-checkpoint", summary: "Get a signed checkpoint of the audit log"},
		func(ctx context.Context, caller auth.Caller, _ *struct{}) (download, error) {
			checkpoint, err := r.Audit.Checkpoint(ctx, caller)
			return text(checkpoint), err
		})

	type report struct {
		DeviceQuery
		Format audit.Format `query:"format" default:"csv" doc:"csv or json"`
	}
	stream(r, operation{route: "GET /report", id: "get-report", summary: "Stream each device's certificate, last rotation and evidence"},
		func(ctx context.Context, caller auth.Caller, in *report) (download, error) {
			f, err := in.Filter(r.Clock())
			if err != nil {
				return download{}, err
			}
			write, err := r.Audit.Report(ctx, caller, f, in.Format)
			return download{mediaType: mediaTypes[in.Format], write: write}, err
		})
}

func text(content []byte) download {
	return download{mediaType: plainText, write: func(_ context.Context, w io.Writer) error {
		_, err := w.Write(content)
		return err
	}}
}
