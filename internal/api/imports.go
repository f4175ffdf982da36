package api

import (
	"context"
	"errors"
	"io"

	"github.com/danielgtaylor/huma/v2"

	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/inventory"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
)

const maxImport = 1 << 30

// An ImportSummary says what an import did, or would do.
type ImportSummary struct {
	DryRun    bool `json:"dry_run"`
	New       int  `json:"new"`
	Changed   int  `json:"changed"`
	Unchanged int  `json:"unchanged"`
}

// Upload hands a route its body as a stream, where huma would read it whole.
type Upload struct{ body io.Reader }

// Resolve implements [huma.Resolver].
func (u *Upload) Resolve(ctx huma.Context) []error {
	u.body = ctx.BodyReader()
	return nil
}

// limited fails once more than limit bytes are read, where [io.LimitReader]
// would pass a cut-off file as whole.
type limited struct {
	io.Reader
	limit, read int64
}

func (l *limited) Read(p []byte) (int, error) {
	n, err := l.Reader.Read(p)
	if l.read += int64(n); l.read > l.limit {
		return 0, problem.TooLarge.Errorf("the file is over the limit of %d MiB", l.limit>>20)
	}
	if err != nil && !errors.Is(err, io.EOF) {
		err = problem.Invalid.Errorf("the upload broke off: %w", err)
	}
	return n, err
}

func (r *routes) importRoutes() {
	type input struct {
		Upload
		DryRun      bool `query:"dry_run" doc:"Check and count, and store nothing"`
		ReplaceKeys bool `query:"replace_keys" doc:"Allow keys that differ from the known ones"`
	}
	handle(r, operation{route: "POST /imports/devices", id: "import-devices", summary: "Import an inventory, whole or not at all", upload: "text/csv"},
		func(ctx context.Context, caller auth.Caller, in *input) (ImportSummary, error) {
			options := inventory.ImportOptions{DryRun: in.DryRun, ReplaceKeys: in.ReplaceKeys}
			s, err := r.Inventory.Import(ctx, caller, &limited{Reader: in.body, limit: maxImport}, options)
			return ImportSummary{DryRun: in.DryRun, New: s[fleet.Added], Changed: s[fleet.Changed], Unchanged: s[fleet.Unchanged]}, err
		})
}
