package inventory

import (
	"context"
	"encoding/csv"
	"errors"
	"io"
	"slices"
	"strings"

	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
	"github.com/lamplighter-pki/lamplighter/internal/store"
	"github.com/lamplighter-pki/lamplighter/oslp"
)

// ImportOptions say how a file is taken in.
type ImportOptions struct {
	// DryRun checks and counts, and stores nothing.
	DryRun bool
	// ReplaceKeys allows a key that differs from the known one.
	ReplaceKeys bool
}

// A Summary counts the devices in a file by what became of them.
type Summary map[fleet.Effect]int

// Import takes in a CSV file, whole or not at all. If it is at fault, the error
// is a [*Faults].
func (inv *Inventory) Import(ctx context.Context, caller auth.Caller, file io.Reader, o ImportOptions) (Summary, error) {
	if err := caller.Require(auth.Operate); err != nil {
		return nil, err
	}
	var faults Faults
	var ids []fleet.DeviceID
	var entries []fleet.Entry
	var lines []int
	idLines, uidLines := map[fleet.DeviceID]int{}, map[oslp.UID]int{}
	err := readCSV(file, &faults, func(line int, row Row) {
		e, bad := row.entry(inv.store.Now())
		if first, ok := idLines[e.ID]; ok && e.ID != "" {
			bad = append(bad, invalid(ColumnID, "%s is also on line %d", e.ID, first))
		}
		idLines[e.ID] = line
		if e.UID != nil {
			if first, ok := uidLines[*e.UID]; ok {
				bad = append(bad, invalid(ColumnUID, "is also on line %d", first))
			}
			uidLines[*e.UID] = line
			owners, _ := inv.store.DevicesByUID(ctx, *e.UID) // the store checks again as it writes
			if slices.ContainsFunc(owners, func(d fleet.Device) bool { return d.ID != e.ID && d.Session.Owns(*e.UID) }) {
				bad = append(bad, store.UIDTaken(*e.UID))
			}
		}
		for _, err := range bad {
			faults.add(line, err)
		}
		if len(bad) == 0 {
			ids, entries, lines = append(ids, e.ID), append(entries, e), append(lines, line)
		}
	})
	if err != nil {
		return nil, err
	}

	apply := inv.store.UpdateAll
	if o.DryRun || faults.Count > 0 {
		apply = inv.store.Rehearse
	}
	summary := Summary{}
	err = apply(ctx, caller.Actor, ids, func(i int, d *fleet.Dossier) error {
		effect, err := inv.enter(caller, d, entries[i], fleet.Force{Keys: o.ReplaceKeys})
		if summary[effect]++; err != nil {
			faults.add(lines[i], err)
		}
		if i == len(ids)-1 {
			return faults.orNil()
		}
		return nil
	})
	if err == nil {
		err = faults.orNil()
	}
	return summary, err
}

func readCSV(file io.Reader, faults *Faults, take func(line int, row Row)) error {
	reader := csv.NewReader(file)
	var header []Column
	for {
		cells, err := reader.Read()
		if syntax, ok := errors.AsType[*csv.ParseError](err); ok {
			faults.add(syntax.StartLine, syntax.Err)
			continue
		}
		switch {
		case errors.Is(err, io.EOF) && header == nil:
			return problem.Invalid.Errorf("the file is empty")
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return err
		}
		line, _ := reader.FieldPos(0)
		if header == nil {
			for _, name := range cells {
				header = append(header, Column(strings.ToLower(strings.Trim(name, " \ufeff"))))
			}
			if !slices.Contains(header, ColumnID) {
				faults.add(line, invalid(ColumnID, "is not among the columns"))
				return faults.orNil()
			}
			continue
		}
		row := Row{}
		for i, cell := range cells {
			if strings.TrimSpace(cell) != "" {
				row[header[i]] = cell
			}
		}
		take(line, row)
	}
}
