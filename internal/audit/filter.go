package audit

import (
	"slices"
	"strings"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
)

// A Filter selects records. A zero field selects all.
type Filter struct {
	// Since is included, and Until is not.
	Since  time.Time      `json:"since,omitzero"`
	Until  time.Time      `json:"until,omitzero"`
	Device fleet.DeviceID `json:"device,omitempty"`
	Actor  string         `json:"actor,omitempty"`
	// Action is a whole action, or the part before its dot.
	Action       fleet.Action       `json:"action,omitempty"`
	Organisation fleet.Organisation `json:"organisation,omitempty"`
}

func (f Filter) selectsAll() bool { return f == Filter{} }

// check refuses a filter that can only be a mistake, lest its empty result be
// taken to mean that nothing happened.
func (f Filter) check() error {
	if !f.Until.IsZero() && !f.Since.Before(f.Until) {
		return problem.Invalid.Errorf("until is not after since").In("until")
	}
	if f.Actor != "" && !strings.Contains(f.Actor, ":") && !slices.Contains(fleet.PlainActors, f.Actor) {
		return problem.Invalid.Errorf("actor %q is not one of %s", fleet.Remark(f.Actor), strings.Join(fleet.PlainActors, ", ")).In("actor").
			WithHint("a token's actor is token:NAME")
	}
	if !slices.ContainsFunc(fleet.Actions, f.selectsAction) {
		_, err := fleet.OneOf("action", string(f.Action), fleet.Actions)
		return err
	}
	return nil
}

func (f Filter) selectsAction(a fleet.Action) bool {
	subject, _, _ := strings.Cut(string(a), ".")
	return f.Action == "" || f.Action == a || string(f.Action) == subject
}

func (f Filter) selects(r *fleet.Record) bool {
	return !r.Time.Before(f.Since) && (f.Until.IsZero() || r.Time.Before(f.Until)) && f.selectsAction(r.Action) &&
		(f.Device == "" || f.Device == r.Device) && (f.Organisation == "" || f.Organisation == r.Organisation) &&
		(f.Actor == "" || f.Actor == r.Actor)
}
