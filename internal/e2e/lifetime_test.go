package e2e

import (
	"testing"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/api"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	. "github.com/lamplighter-pki/lamplighter/internal/testkit"
)

// rest waits until the service has nothing due and no job open.
func (r *rig) rest() {
	r.Helper()
	Eventually(r, "the service rests", func() bool {
		if len(Must(r.server.Store().DueReviews(r.Context(), 1))) > 0 {
			return false
		}
		jobs := fleet.Breakdown[fleet.State](Must(r.server.Store().Counts(r.Context(), "")), fleet.ByState)
		return jobs[fleet.Queued]+jobs[fleet.Waiting] == 0
	})
}

func TestThousandDevicesLiveThroughThreeLifetimes(t *testing.T) {
	const size, days = 1000, 3 * 365
	if testing.Short() {
		t.Skip("three years take too long under the race detector")
	}
	r := start(t)
	devices := r.certified(size)

	renewed, busiest := size, 0
	for n := range days {
		r.clock.Advance(day)
		// What the devices themselves hold, before the service has had its turn.
		if valid := devices.Stats().Certified; valid != size {
			t.Fatalf("day %d: %d devices have no valid certificate", n, size-valid)
		}
		r.rest()
		total := r.status().Jobs[fleet.Succeeded]
		renewed, busiest = total, max(busiest, total-renewed)
	}
	t.Logf("%d rotations, and %d on the busiest day after the first", renewed, busiest)
	if busiest > size/20 {
		t.Errorf("a storm of %d renewals in one day", busiest)
	}

	Equal(t, "jobs", r.status().Jobs, map[fleet.State]int{"queued": 0, "waiting": 0, "succeeded": renewed, "failed": 0, "cancelled": 0})
	Equal(t, "requests", devices.Stats().Requests, renewed)
	certificates := every[api.Certificate](r, "certificates", nil)
	Equal(t, "certificates", len(certificates), renewed)
	later := map[fleet.DeviceID]time.Time{}
	for _, c := range certificates {
		// Two thirds of a year is 243 days, and the jitter takes off up to 37.
		if next, ok := later[c.Device]; ok && (next.Sub(c.NotBefore) < 206*day || next.Sub(c.NotBefore) > 245*day) {
			t.Fatalf("%s was renewed after %v", c.Device, next.Sub(c.NotBefore))
		}
		later[c.Device] = c.NotBefore
	}
}
