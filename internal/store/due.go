package store

import (
	"cmp"
	"slices"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
)

// A Due is a job that a back end has found in its queue.
type Due struct {
	Lane   fleet.Lane
	At     time.Time
	Job    fleet.JobID
	Device fleet.DeviceID
}

// InTurn picks from the heads of all lanes as [Queues.Claim] says.
func InTurn(due []Due, n int) []Due {
	slices.SortStableFunc(due, func(a, b Due) int { return cmp.Or(cmp.Compare(b.Lane.Priority, a.Lane.Priority), a.At.Compare(b.At)) })
	taken := map[fleet.DeviceID]bool{}
	return slices.DeleteFunc(due, func(d Due) bool {
		passed := taken[d.Device] || len(taken) == n
		if !passed {
			taken[d.Device] = true
		}
		return passed
	})
}
