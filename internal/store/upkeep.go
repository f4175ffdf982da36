package store

import (
	"context"
	"math/bits"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
)

// Upkeep keeps a store small and sound over the years.
type Upkeep interface {
	// Prune deletes the part of a device's history that choose returns. Of a long
	// history, choose may get only the oldest part.
	Prune(ctx context.Context, id fleet.DeviceID, choose func(*fleet.Dossier, fleet.History) fleet.History) error
	// Trim deletes the audit records before a number, and the hashes of their tree
	// but for its [Frontier].
	Trim(ctx context.Context, before int64, record fleet.Record) error
	// Oldest returns the number of the first record that Trim has left.
	Oldest(ctx context.Context) (int64, error)
	// Inspect reads everything, and reports the first damage to the back end's own
	// structures, such as an index that does not match the records.
	Inspect(ctx context.Context) error
}

// PruneLimit is how many of each kind of history one Prune looks at.
const PruneLimit = 10_000

// A Remainder is the part of a store that its lists do not reach.
type Remainder struct {
	Counters map[fleet.Tally]int
	Shelves  []string
	CRLs     []CRL
}

// Frontier returns where the roots of a tree's complete subtrees are among its stored
// hashes, the largest first. They are all that later records need of it.
func Frontier(size int64) (indexes []int64) {
	for level := bits.Len64(uint64(size)) - 1; level >= 0; level-- {
		if size>>level&1 == 1 {
			indexes = append(indexes, tlog.StoredHashIndex(level, size>>level-1))
		}
	}
	return indexes
}
