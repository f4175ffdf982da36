package campaign

import (
	"fmt"
	"time"

	"github.com/lamplighter-pki/lamplighter/config"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
)

const (
	// growth is how many renewals each recent success earns for the next step.
	growth = 4
	// minFailures keeps a few odd devices from stopping a profile.
	minFailures = 5
	// What is recent reaches back over one or two spans, each this many outcomes or this long.
	spanOutcomes = 200
	spanTime     = 12 * time.Hour
)

// A breaker paces one profile's automatic work by how it has gone lately. It
// remembers only where in the store's running totals "lately" begins, so after a
// restart it starts slowly again. That it has tripped is stored, as a [Hold].
type breaker struct {
	settings config.Breaker

	resumed      time.Time
	older, newer fleet.Score
	spanBegan    time.Time

	stepBegan       time.Time
	allowance, sent int
}

// judge returns how many untried jobs may start, and why none may if it trips.
func (b *breaker) judge(total fleet.Score, hold Hold, now time.Time) (budget int, why string) {
	if b.older == nil || !hold.Since.Equal(b.resumed) {
		*b = breaker{settings: b.settings, resumed: hold.Since, older: total, newer: total, spanBegan: now}
	}
	good, bad := total[fleet.Good]-b.older[fleet.Good], total[fleet.Bad]-b.older[fleet.Bad]
	if reached := max(good, 0) + bad + total[fleet.Working]; bad >= minFailures && float64(bad) > b.settings.HaltAbove*float64(reached) {
		return 0, fmt.Sprintf("%d of the last %d devices reached failed", bad, reached)
	}
	if age := now.Sub(b.stepBegan); age >= b.settings.Step || age < 0 {
		b.stepBegan, b.sent = now, 0
		// Devices that said OK and have not proved it use up the allowance.
		b.allowance = max(b.settings.Start, growth*good) - max(0, total[fleet.Working]-b.older[fleet.Working])
		if total[fleet.Good]+total[fleet.Bad]-b.newer[fleet.Good]-b.newer[fleet.Bad] >= spanOutcomes || now.Sub(b.spanBegan) >= spanTime {
			b.older, b.newer, b.spanBegan = b.newer, total, now
		}
	}
	return max(0, b.allowance-b.sent), ""
}
