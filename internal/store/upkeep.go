package store

import (
	"context"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
)

// Upkeep keeps a store small and sound over the years.
type Upkeep interface {
	// Prune deletes the part of a device's history that choose returns. Of a long
	// history, choose may get only the oldest part.
	Prune(ctx context.Context, id fleet.DeviceID, choose func(*fleet.Dossier, fleet.History) fleet.History) error
	// Trim deletes the audit records before a number, and may delete those hashes of
	// their tree whose indexes are not in keep.
	Trim(ctx context.Context, before int64, keep []int64, record fleet.Record) error
	// Oldest returns the number of the first record that Trim has left.
	Oldest(ctx context.Context) (int64, error)
	// Inspect reads everything, and reports the first damage to the back end's own
	// structures, such as an index that does not match the records.
	Inspect(ctx context.Context) error
}

// PruneLimit is how many of each kind of history one Prune looks at.
const PruneLimit = 10_000
