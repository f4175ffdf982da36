package fleet

import (
	"strconv"
	"time"
)

// Timing is the dispatcher's patience.
type Timing struct {
	// Deadline is how long a job may stay queued, and EvidenceTimeout how long
	// it may then wait for proof.
	Deadline, EvidenceTimeout time.Duration
	// FirmwareTimeout takes its place for firmware, which has to be fetched and started.
	FirmwareTimeout    time.Duration
	RetryMin, RetryMax time.Duration
	// TicketTimeout is how long a gateway may take to get a device's answer.
	TicketTimeout time.Duration
	// Lease is longer than any exchange takes.
	Lease time.Duration
}

// pause returns the wait after a job's nth try. Up to half of it is taken off,
// so that jobs which failed together do not return together.
func (t Timing) pause(id JobID, n int) time.Duration {
	full := doubled(t.RetryMin, n-1, t.RetryMax)
	return full - time.Duration(fraction(string(id)+strconv.Itoa(n))*float64(full/2))
}

// rest returns the least time between two rotations that start unasked: an hour
// after a success, doubling to a day as they fail. For a short-lived
// certificate it shrinks in proportion.
func rest(life time.Duration, setbacks int) time.Duration {
	return max(time.Second, doubled(min(time.Hour, life/50), setbacks-1, min(24*time.Hour, life/10)))
}

func doubled(d time.Duration, times int, limit time.Duration) time.Duration {
	for ; times > 0 && d < limit; times-- {
		d *= 2
	}
	return min(d, limit)
}
