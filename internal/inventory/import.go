package inventory

import (
	"context"
	"errors"
	"io"
	"slices"

	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
	"github.com/lamplighter-pki/lamplighter/internal/tabular"
)

// maxRows is the most devices in one file.
const maxRows = 3_000_000

// ImportOptions say how a file is taken in.
type ImportOptions struct {
	// DryRun checks and counts, and stores nothing.
	DryRun bool
	// ReplaceKeys allows a key that differs from the known one.
	ReplaceKeys bool
	// Observe has new devices watched, but not renewed.
	Observe bool
	// KnownOnly passes over the devices that are not in the inventory.
	KnownOnly bool
	// Encoding names the code page of a text file, where it cannot be detected.
	Encoding string
}

// A Summary says what an import did, or would do.
type Summary struct {
	Effects map[fleet.Effect]int
	// Due counts the new and changed devices that need a certificate now.
	// Unregistered is how many of those must register first.
	Due, Unregistered int
	// Kind is what the file was read as.
	Kind    string
	Ignored []string
}

// Skipped is the effect on a device that [ImportOptions.KnownOnly] leaves out.
const Skipped fleet.Effect = "skipped"

// Import takes in a list of devices, whole or not at all. If the file is at
// fault, the error is a [*Faults].
func (inv *Inventory) Import(ctx context.Context, caller auth.Caller, upload io.Reader, o ImportOptions) (Summary, error) {
	if err := caller.Require(auth.Operate); err != nil {
		return Summary{}, err
	}
	file, err := inv.scratchFile()
	if err != nil {
		return Summary{}, err
	}
	defer file.Close()
	size, err := io.Copy(file, upload)
	if err != nil {
		return Summary{}, err
	}
	return inv.run(ctx, caller, o, func(p *plan) error { return p.read(ctx, io.NewSectionReader(file, 0, size)) })
}

// read adds the rows of a file to the plan.
func (p *plan) read(ctx context.Context, file *io.SectionReader) (err error) {
	reader := tabular.Reader{IsHeader: isHeader, Encoding: p.Encoding, Scratch: p.inv.scratch, Progress: func(share float64) { p.share = share }}
	var h header
	rows := 0
	p.summary.Kind, err = reader.Read(file, func(r tabular.Row) (err error) {
		if rows++; rows > maxRows {
			return problem.TooLarge.Errorf("the file has more than %d rows", maxRows).WithHint("split it")
		}
		if !slices.Equal(r.Names, h.names) {
			if h, err = newHeader(r.Names); err != nil {
				return &tabular.Error{Line: r.HeaderLine, Err: err}
			}
			p.noteHeader(h, r)
		}
		row, err := h.row(r)
		if err != nil {
			p.faults.add(r.Line, err)
			return nil
		}
		entry, faults := row.entry(p.now)
		if p.KnownOnly && (len(faults) > 0 || p.idLines[entry.ID] > 0) { // faults in a row that is left out do not count
			if _, err := p.inv.store.Device(ctx, entry.ID); errors.Is(err, problem.NotFound) {
				p.summary.Effects[Skipped]++
				return nil
			}
		}
		return p.add(ctx, r.Line, entry, faults)
	})
	if fault, ok := errors.AsType[*tabular.Error](err); ok {
		if errors.Is(err, tabular.ErrNoHeader) {
			fault.Err = invalid(ColumnID, "is not among the columns").WithHint("the header needs id, or device_identification, and one more column")
		}
		p.faults.add(fault.Line, fault.Err)
		return nil
	}
	return err
}

func (p *plan) noteHeader(h header, r tabular.Row) {
	const maxIgnored = 50
	for i, name := range h.names {
		if name = fleet.Remark(name); h.columns[i] == "" && name != "" && len(p.summary.Ignored) < maxIgnored && !slices.Contains(p.summary.Ignored, name) {
			p.summary.Ignored = append(p.summary.Ignored, name)
		}
	}
	if r.HeaderLine != r.Line && !slices.Contains(h.columns, ColumnPublicKey) {
		p.keylessHeader = r.HeaderLine
	}
}
