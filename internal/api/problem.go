package api

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"

	"github.com/danielgtaylor/huma/v2"

	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/inventory"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
)

const problemType = "application/problem+json"

// A Problem is an error, as RFC 9457 describes.
type Problem struct {
	Title  string  `json:"title"`
	Status int     `json:"status"`
	Detail string  `json:"detail"`
	Hint   string  `json:"hint,omitempty" doc:"What to do next"`
	Errors []Fault `json:"errors,omitempty"`
}

// A Fault is one of the things wrong with a request or a file.
type Fault struct {
	Line    int    `json:"line,omitempty"`
	Field   string `json:"field,omitempty"`
	Message string `json:"message"`
	Hint    string `json:"hint,omitempty"`
}

func (p *Problem) Error() string { return p.Detail }

// GetStatus implements [huma.StatusError].
func (p *Problem) GetStatus() int { return p.Status }

// ContentType implements [huma.ContentTypeFilter].
func (p *Problem) ContentType(string) string { return problemType }

// huma has one error type for the whole program. With ours, its own refusals have
// the same shape, and do not echo the offending value, which may be a key.
func init() {
	huma.NewError = func(status int, detail string, causes ...error) huma.StatusError {
		p := newProblem(status, detail)
		for _, cause := range causes {
			if d, ok := errors.AsType[*huma.ErrorDetail](cause); ok {
				p.Errors = append(p.Errors, Fault{Field: d.Location, Message: d.Message})
			}
		}
		return p
	}
}

func newProblem(status int, detail string) *Problem {
	return &Problem{Title: http.StatusText(status), Status: status, Detail: detail}
}

var statuses = map[problem.Kind]int{
	problem.Invalid:         http.StatusUnprocessableEntity,
	problem.NotFound:        http.StatusNotFound,
	problem.Conflict:        http.StatusConflict,
	problem.TooLarge:        http.StatusRequestEntityTooLarge,
	problem.Unauthenticated: http.StatusUnauthorized,
	problem.Forbidden:       http.StatusForbidden,
	problem.Throttled:       http.StatusTooManyRequests,
	problem.Unavailable:     http.StatusServiceUnavailable,
}

func (s Services) problemOf(err error) *Problem {
	kind, known := errors.AsType[problem.Kind](err)
	if !known {
		if !errors.Is(err, context.Canceled) {
			s.Log.Error("a request failed", "error", err)
		}
		return newProblem(http.StatusInternalServerError, "the request failed; the service's log says why")
	}
	p, cause := newProblem(statuses[kind], err.Error()), problem.Of(err)
	p.Hint = cause.Hint
	if faults, ok := errors.AsType[*inventory.Faults](err); ok {
		for _, f := range faults.List {
			p.Errors = append(p.Errors, Fault{Line: f.Line, Field: string(f.Column), Message: f.Message, Hint: f.Hint})
		}
	} else if cause.Field != "" {
		p.Errors = []Fault{{Field: cause.Field, Message: p.Detail}}
	}
	return p
}

// Refuse returns what to tell a caller of an error, and records it if access was denied.
func (s Services) Refuse(ctx context.Context, operation string, err error) *Problem {
	s.Gate.Note(ctx, auth.CallerOf(ctx), operation, err)
	return s.problemOf(err)
}

func (p *Problem) write(w http.ResponseWriter) {
	if p.Status == http.StatusUnauthorized {
		w.Header().Set("WWW-Authenticate", `Bearer realm="lamplighter"`)
	}
	if p.Status == http.StatusTooManyRequests {
		w.Header().Set("Retry-After", "6")
	}
	w.Header().Set("Content-Type", problemType)
	w.WriteHeader(p.Status)
	_ = json.NewEncoder(w).Encode(p) // the caller has gone
}
