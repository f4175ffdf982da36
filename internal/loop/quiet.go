package loop

import (
	"log/slog"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"
)

// A QuietLog is for lines that strangers, or a whole fleet at once, can cause.
// It writes ten, then one every ten seconds, which says how many were left out.
type QuietLog struct {
	log     *slog.Logger
	limiter *rate.Limiter
	skipped atomic.Int64
}

// Quiet returns a QuietLog that writes to log.
func Quiet(log *slog.Logger) *QuietLog {
	return &QuietLog{log: log, limiter: rate.NewLimiter(rate.Every(10*time.Second), 10)}
}

// Warn is [slog.Logger.Warn], within the limit.
func (q *QuietLog) Warn(message string, args ...any) {
	if !q.limiter.Allow() {
		q.skipped.Add(1)
		return
	}
	if n := q.skipped.Swap(0); n > 0 {
		args = append(args, "similar_left_out", n)
	}
	q.log.Warn(message, args...)
}
