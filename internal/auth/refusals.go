package auth

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"sync"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
	"github.com/lamplighter-pki/lamplighter/internal/store"
)

// In each period, the first refusal of each kind is recorded and the rest are
// counted. Past maxKinds they are all counted together, so that nobody can fill
// the store by being refused.
const (
	refusalPeriod = time.Minute
	maxKinds      = 50
)

// Refusals puts refused requests in the audit log.
type Refusals struct {
	store store.Store

	mu      sync.Mutex
	since   time.Time
	repeats map[refusal]int
}

type refusal struct {
	actor        fleet.Actor
	organisation fleet.Organisation
	outcome      fleet.Outcome
	device       fleet.DeviceID
	what         string
}

func newRefusals(s store.Store) *Refusals { return &Refusals{store: s, repeats: map[refusal]int{}} }

// hidden is the error for something that exists, but not for this caller.
type hidden struct {
	error
	device fleet.DeviceID
}

func (h hidden) Unwrap() error { return h.error }

// Hide marks an error as a refusal, about a device if one is named. The caller
// cannot tell; the log can.
func Hide(err error, device fleet.DeviceID) error { return hidden{err, device} }

// IsRefusal reports whether err denies a caller something for lack of permission.
func IsRefusal(err error) bool {
	_, isHidden := errors.AsType[hidden](err)
	return isHidden || errors.Is(err, problem.Forbidden)
}

// Note records err, if it is a refusal. what names the request, and must hold no
// secret. The caller has only a source if it failed to sign in.
func (r *Refusals) Note(ctx context.Context, caller Caller, what string, err error) {
	kind, _ := errors.AsType[problem.Kind](err)
	about, isHidden := errors.AsType[hidden](err)
	if isHidden {
		kind = problem.Forbidden
	}
	if kind != problem.Forbidden && kind != problem.Unauthenticated && kind != problem.Throttled {
		return
	}
	if caller.Name == "" {
		caller.Actor = fleet.Anonymous(caller.Source)
	}
	if this := (refusal{caller.Actor, caller.Organisation, fleet.Outcome(kind), about.device, what}); r.isNew(this) {
		_ = r.store.Append(context.WithoutCancel(ctx), this.record(r.store.Now(), err.Error())) // it is refused either way
	}
}

// Count adds to a summary, for refusals that are too common to record even once.
func (r *Refusals) Count(what string, outcome fleet.Outcome) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.begin()
	r.repeats[refusal{actor: fleet.Anonymous(netip.Addr{}), outcome: outcome, what: what}]++
}

func (r *Refusals) begin() {
	if len(r.repeats) == 0 {
		r.since = r.store.Now()
	}
}

func (r *Refusals) isNew(this refusal) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.begin()
	if _, seen := r.repeats[this]; !seen && len(r.repeats) < maxKinds {
		r.repeats[this] = 0
		return true
	} else if !seen {
		this = refusal{actor: fleet.Anonymous(netip.Addr{}), outcome: this.outcome, what: "various requests"}
	}
	r.repeats[this]++
	return false
}

func (f refusal) record(now time.Time, detail string) fleet.Record {
	return f.actor.Did(now, fleet.Record{Action: fleet.Refused, Organisation: f.organisation, Device: f.device, Outcome: f.outcome, Detail: fleet.Remark(f.what + ": " + detail)})
}

// Summarise records the counts of a period that has ended.
func (r *Refusals) Summarise(ctx context.Context) (more bool, err error) {
	r.mu.Lock()
	due := len(r.repeats) > 0 && r.store.Now().Sub(r.since) >= refusalPeriod
	r.mu.Unlock()
	if !due {
		return false, nil
	}
	return false, r.Flush(ctx)
}

// Flush records the counts now.
func (r *Refusals) Flush(ctx context.Context) error {
	r.mu.Lock()
	var records []fleet.Record
	for this, n := range r.repeats {
		if n > 0 {
			records = append(records, this.record(r.store.Now(), fmt.Sprintf("%d more since %s", n, r.since.Format(time.RFC3339))))
		}
	}
	clear(r.repeats)
	r.mu.Unlock()
	if len(records) == 0 {
		return nil
	}
	return r.store.Append(ctx, records...)
}
