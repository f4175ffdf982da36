package api

import (
	"context"
	"io"

	"github.com/lamplighter-pki/lamplighter/internal/auth"
)

func (r *routes) backupRoutes() {
	stream(r, operation{route: "GET /backup", id: "back-up", summary: "Stream a checked backup, without the master key"},
		func(ctx context.Context, caller auth.Caller, _ *struct{}) (download, error) {
			snapshot, err := r.Backups.Snapshot(ctx, caller)
			return download{mediaType: "application/gzip", write: func(_ context.Context, w io.Writer) error {
				defer snapshot.Close()
				return snapshot.Write(w)
			}}, err
		})
}
