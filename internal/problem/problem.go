// Package problem gives errors a kind and a hint. Use cases say what kind of
// thing went wrong; only the fronts turn that into a status, a fault or an exit
// code.
package problem

import (
	"errors"
	"fmt"
)

// A Kind is a category of failure. It is an error, for use with [errors.Is].
type Kind string

// The kinds of failure that are the caller's to understand. Any other error is
// ours, and fronts do not show its text.
const (
	Invalid         Kind = "invalid"
	NotFound        Kind = "not found"
	Conflict        Kind = "conflict"
	TooLarge        Kind = "too large"
	Unauthenticated Kind = "unauthenticated"
	Forbidden       Kind = "forbidden"
	Throttled       Kind = "throttled"
	Unavailable     Kind = "unavailable"
)

func (k Kind) Error() string { return string(k) }

// Errorf returns an error of this kind, formatted as by [fmt.Errorf].
func (k Kind) Errorf(format string, args ...any) *Error {
	return &Error{Kind: k, cause: fmt.Errorf(format, args...)}
}

// An Error is a failure that can be explained to the caller.
type Error struct {
	Kind Kind
	// Field names the input at fault, if it is one.
	Field string
	// Hint suggests the next step.
	Hint  string
	cause error
}

func (e *Error) Error() string { return e.cause.Error() }

// Unwrap exposes the kind and the cause.
func (e *Error) Unwrap() []error { return []error{e.Kind, e.cause} }

// WithHint sets the hint and returns e.
func (e *Error) WithHint(format string, args ...any) *Error {
	e.Hint = fmt.Sprintf(format, args...)
	return e
}

// In sets the field and returns e.
func (e *Error) In(field string) *Error {
	e.Field = field
	return e
}

// Of returns the outermost Error in err's tree, or a zero one.
func Of(err error) Error {
	if e, ok := errors.AsType[*Error](err); ok {
		return *e
	}
	return Error{cause: err}
}
