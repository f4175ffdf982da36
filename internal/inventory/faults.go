package inventory

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
)

// maxFaults bounds the memory that a wholly wrong file can take.
const maxFaults = 10_000

// A Fault is what is wrong with one cell or row of a file.
type Fault struct {
	Line    int
	Column  Column
	Message string
	Hint    string
}

// Faults is the error of an import that was refused.
type Faults struct {
	List []Fault
	// Count includes those beyond the limit of the list.
	Count int
	// trespass is set if a row reached beyond the caller's organisation.
	trespass bool
}

func (f *Faults) add(line int, err error) {
	f.trespass = f.trespass || auth.IsRefusal(err)
	if f.Count++; len(f.List) < maxFaults {
		p := problem.Of(err)
		f.List = append(f.List, Fault{Line: line, Column: Column(p.Field), Message: err.Error(), Hint: p.Hint})
	}
}

// orNil returns the faults in the order of the file, if there are any.
func (f *Faults) orNil() error {
	if f.Count == 0 {
		return nil
	}
	slices.SortStableFunc(f.List, func(a, b Fault) int { return cmp.Compare(a.Line, b.Line) })
	return f
}

func (f *Faults) Error() string {
	if f.Count == 1 {
		return "the file has 1 fault, so nothing was imported"
	}
	if f.Count > len(f.List) {
		return fmt.Sprintf("the file has %d faults, of which %d are listed, so nothing was imported", f.Count, len(f.List))
	}
	return fmt.Sprintf("the file has %d faults, so nothing was imported", f.Count)
}

// Unwrap gives the error its kind.
func (f *Faults) Unwrap() error {
	if f.trespass {
		return auth.Hide(problem.Invalid, "")
	}
	return problem.Invalid
}
