package api

import (
	"context"

	"github.com/lamplighter-pki/lamplighter/internal/audit"
	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/inventory"
)

// Limits on the two kinds of import, in bytes.
const (
	maxInventory = 4 << 30
	MaxBundle    = 256 << 20
)

// An ImportSummary says what an import did, or would do.
type ImportSummary struct {
	DryRun       bool     `json:"dry_run"`
	New          int      `json:"new"`
	Changed      int      `json:"changed"`
	Unchanged    int      `json:"unchanged"`
	Skipped      int      `json:"skipped,omitempty"`
	Due          int      `json:"due" doc:"New and changed devices that need a certificate now"`
	Unregistered int      `json:"due_unregistered" doc:"Those of them that must register first"`
	ReadAs       string   `json:"read_as,omitempty"`
	Ignored      []string `json:"ignored_columns,omitempty"`
}

// SummaryOf returns the form in which an import is shown.
func SummaryOf(s inventory.Summary, dryRun bool) ImportSummary {
	return ImportSummary{
		DryRun: dryRun, New: s.Effects[fleet.Added], Changed: s.Effects[fleet.Changed], Unchanged: s.Effects[fleet.Unchanged], Skipped: s.Effects[inventory.Skipped],
		Due: s.Due, Unregistered: s.Unregistered, ReadAs: s.Kind, Ignored: s.Ignored,
	}
}

// A CertificateImportSummary says what became of the certificates in a bundle.
type CertificateImportSummary struct {
	ImportSummary
	Authorities int      `json:"ca_certificates"`
	Older       int      `json:"older" doc:"Displaced by a newer one for the same device"`
	PrivateKeys int      `json:"private_keys" doc:"Found, and not stored"`
	Unmatched   []string `json:"unmatched" nullable:"false"`
}

// ImportProgress is how far the import under way has come.
type ImportProgress struct {
	Phase   string  `json:"phase,omitempty" doc:"checking or storing; absent if there is no import"`
	Devices int     `json:"devices"`
	Share   float64 `json:"share" doc:"Of the phase, from 0 to 1"`
}

// ImportQuery is what both kinds of import take.
type ImportQuery struct {
	Upload
	DryRun      bool `query:"dry_run" doc:"Check and count, and store nothing"`
	ReplaceKeys bool `query:"replace_keys" doc:"Allow keys that differ from the known ones"`
}

func (r *routes) importRoutes() {
	type devices struct {
		ImportQuery
		Observe   bool   `query:"observe" doc:"Watch new devices, but do not renew them"`
		KnownOnly bool   `query:"known_only" doc:"Pass over devices that are not in the inventory"`
		Encoding  string `query:"encoding" doc:"The code page, where it cannot be detected"`
	}
	handle(r, operation{route: "POST /imports/devices", id: "import-devices", summary: "Import CSV, XLSX or JSON, whole or not at all", upload: octets},
		func(ctx context.Context, caller auth.Caller, in *devices) (ImportSummary, error) {
			options := inventory.ImportOptions{DryRun: in.DryRun, ReplaceKeys: in.ReplaceKeys, Observe: in.Observe, KnownOnly: in.KnownOnly, Encoding: in.Encoding}
			s, err := r.Inventory.Import(ctx, caller, in.upTo(maxInventory), options)
			return SummaryOf(s, in.DryRun), err
		})

	handle(r, operation{route: "POST /imports/certificates", id: "import-certificates", summary: "Import the certificates that devices hold, as PEM, DER or PKCS#7", upload: octets},
		func(ctx context.Context, caller auth.Caller, in *ImportQuery) (CertificateImportSummary, error) {
			s, err := r.Inventory.ImportCertificates(ctx, caller, in.upTo(MaxBundle), inventory.ImportOptions{DryRun: in.DryRun, ReplaceKeys: in.ReplaceKeys})
			return CertificateImportSummary{SummaryOf(s.Summary, in.DryRun), s.Authorities, s.Older, s.PrivateKeys, append([]string{}, s.Unmatched...)}, err
		})

	handle(r, operation{route: "GET /imports/progress", id: "get-import-progress", summary: "Follow the import under way"},
		func(_ context.Context, caller auth.Caller, _ *struct{}) (ImportProgress, error) {
			p, err := r.Inventory.Progress(caller)
			return ImportProgress{Phase: p.Phase, Devices: p.Devices, Share: p.Share}, err
		})

	stream(r, operation{route: "GET /exports/devices", id: "export-devices", summary: "Stream the inventory as CSV that imports again"},
		func(ctx context.Context, caller auth.Caller, in *DeviceQuery) (download, error) {
			f, err := in.Filter(r.Clock())
			if err != nil {
				return download{}, err
			}
			write, err := r.Inventory.Export(ctx, caller, f)
			return download{mediaType: mediaTypes[audit.CSV], write: write}, err
		})
}
