// Package alert keeps the list of what is wrong, and tells webhooks when it changes.
//
// An alert is a condition, not an event: ten thousand failing devices are one alert
// with a count, which is announced when it begins and when it ends.
package alert

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"github.com/lamplighter-pki/lamplighter/config"
	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/campaign"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/keyring"
	"github.com/lamplighter-pki/lamplighter/internal/store"
)

// A Name is a kind of alert.
type Name string

// An Alert is one thing that is wrong.
type Alert struct {
	Name Name `json:"name"`
	// Subject tells apart the alerts of one name, such as by their campaign.
	Subject  string    `json:"subject,omitempty"`
	Critical bool      `json:"critical"`
	Summary  string    `json:"summary"`
	Since    time.Time `json:"since"`
}

func (a Alert) key() string { return string(a.Name) + " " + a.Subject }

// state is all that is stored, as one document, so that an alert and its
// announcement cannot part.
type state struct {
	Active map[string]Alert `json:"active"`
	// Told is what the webhooks were told last. DiffersSince is when Active left it.
	Told         map[string]Alert `json:"told"`
	DiffersSince time.Time        `json:"differs_since,omitzero"`
	Outbox       []delivery       `json:"outbox,omitempty"`
}

const stateKey = "state"

// A Watch looks over the service.
type Watch struct {
	Store     store.Store
	Keyring   *keyring.Keyring
	Campaigns *campaign.Service
	Brakes    *campaign.Brakes
	Profiles  fleet.Profiles
	Webhooks  config.Webhooks
	// BackupLate is nil unless backups are scheduled.
	BackupLate func(now time.Time) bool

	// suspected is when each condition that may be a passing one was first seen.
	suspected map[string]time.Time
	damage    atomic.Pointer[error]
}

func (w *Watch) table() store.Table[state] { return store.NewTable[state](w.Store, "alerts") }

func (w *Watch) update(ctx context.Context, change func(*state, *store.Shelf[state])) error {
	return w.table().Update(ctx, func(shelf *store.Shelf[state]) error {
		s := shelf.Documents[stateKey]
		change(&s, shelf)
		shelf.Documents[stateKey] = s
		return nil
	})
}

// Look is the step that brings the alerts up to date. It is called from one goroutine.
func (w *Watch) Look(ctx context.Context) (more bool, err error) {
	found, err := w.conditions(ctx, auth.Caller{Role: auth.RoleViewer})
	if err != nil {
		return false, err
	}
	found = w.lasting(found)
	return false, w.update(ctx, func(s *state, shelf *store.Shelf[state]) {
		active := map[string]Alert{}
		for _, a := range found {
			old, known := s.Active[a.key()]
			if a.Since = old.Since; !known {
				a.Since = shelf.Now
				shelf.Record(fleet.System, fleet.Record{Action: fleet.AlertRaised, Outcome: fleet.Outcome(a.Name), Detail: a.Summary})
			}
			active[a.key()] = a
		}
		for _, a := range missingFrom(active, s.Active) {
			shelf.Record(fleet.System, fleet.Record{Action: fleet.AlertCleared, Outcome: fleet.Outcome(a.Name), Detail: a.Subject})
		}
		s.Active = active
		w.announce(s, shelf.Now)
	})
}

// missingFrom returns those of alerts that others lacks.
func missingFrom(others, alerts map[string]Alert) []Alert {
	missing := []Alert{}
	for _, key := range slices.Sorted(maps.Keys(alerts)) {
		if _, found := others[key]; !found {
			missing = append(missing, alerts[key])
		}
	}
	return missing
}

// List returns the alerts, the critical ones first. A caller that is limited to an
// organisation gets those that hold for it, with its own figures.
func (w *Watch) List(ctx context.Context, caller auth.Caller) ([]Alert, error) {
	if err := caller.Require(auth.View); err != nil {
		return nil, err
	}
	s, _, errState := w.table().Get(ctx, stateKey)
	found, errFound := w.conditions(ctx, caller)
	alerts := []Alert{}
	for _, a := range found {
		// One that is not stored yet is shown all the same: the store may be what is wrong.
		stored, known := s.Active[a.key()]
		if a.Since = cmp.Or(stored.Since, w.Store.Now()); known || !passing[a.Name] {
			alerts = append(alerts, a)
		}
	}
	slices.SortStableFunc(alerts, func(a, b Alert) int { return map[bool]int{true: 1}[b.Critical] - map[bool]int{true: 1}[a.Critical] })
	return alerts, cmp.Or(errState, errFound)
}
