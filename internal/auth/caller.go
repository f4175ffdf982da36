// Package auth says who is calling, and what they may do. Fronts only establish
// the [Caller]. Each use case checks it, so that all fronts agree.
package auth

import (
	"context"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
)

// A Caller is an authenticated person or program. The zero Caller may do nothing.
type Caller struct {
	fleet.Actor
	Role Role
	// Organisation, if set, is the only one whose things the caller sees.
	Organisation fleet.Organisation
	// ExpiresAt is when its credential ends, if it does.
	ExpiresAt time.Time
}

// Require fails unless the caller has permission p.
func (c Caller) Require(p Permission) error {
	switch {
	case c.May(p):
		return nil
	case (Caller{Role: c.Role}).May(p):
		return problem.Forbidden.Errorf("a caller that is limited to one organisation may not %s", p)
	}
	return problem.Forbidden.Errorf("the role %s may not %s", c.Role, p)
}

// Sees reports whether an organisation's things exist for the caller. Those that
// do not are reported as not found, so that nothing is learnt of them.
func (c Caller) Sees(o fleet.Organisation) bool { return c.Organisation == "" || c.Organisation == o }

// Narrow requires p, and limits a filter's organisation to what the caller sees.
func (c Caller) Narrow(p Permission, filter *fleet.Organisation) error {
	if err := c.Require(p); err != nil {
		return err
	}
	if *filter == "" {
		*filter = c.Organisation
	} else if !c.Sees(*filter) {
		return problem.Forbidden.Errorf("this token is limited to the organisation %s", c.Organisation)
	}
	return nil
}

type callerKey struct{}

// WithCaller carries a caller from a front's middleware to its handlers.
func WithCaller(ctx context.Context, c Caller) context.Context {
	return context.WithValue(ctx, callerKey{}, c)
}

// CallerOf returns what [WithCaller] stored, or the zero Caller.
func CallerOf(ctx context.Context) Caller {
	c, _ := ctx.Value(callerKey{}).(Caller)
	return c
}
