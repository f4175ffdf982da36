package inventory

import (
	"context"
	"os"
	"slices"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
	"github.com/lamplighter-pki/lamplighter/internal/store"
	"github.com/lamplighter-pki/lamplighter/oslp"
)

// An import of millions cannot be one transaction: it would stop every other write
// for a minute, and fill the memory. So it goes in three steps. A plan tries every
// row against the store and changes nothing. If all is well, the plan is stored as
// a journal, and that one write is the commit. The journal is then applied in
// batches, after a crash if need be.

// batchSize devices are tried, or applied, in one transaction.
const batchSize = 4000

// A plan is an import that is being checked.
type plan struct {
	ImportOptions
	inv    *Inventory
	caller auth.Caller
	now    time.Time
	share  float64 // of the input that has been read

	idLines  map[fleet.DeviceID]int32
	uidLines map[oslp.UID]int32
	// keylessHeader is the line of a header that has no public_key.
	keylessHeader int
	keyless       int

	batch   []fleet.Entry
	journal *draft
	faults  Faults
	summary Summary
}

// run plans what fill adds, and carries that out unless it is at fault.
func (inv *Inventory) run(ctx context.Context, caller auth.Caller, o ImportOptions, fill func(*plan) error) (Summary, error) {
	select { // what one import has checked must not be changed by another
	case inv.turn <- struct{}{}:
		defer inv.endTurn()
	case <-ctx.Done():
		return Summary{}, ctx.Err()
	}
	if err := inv.applyJournal(ctx); err != nil {
		return Summary{}, err
	}
	file, err := inv.scratchFile()
	if err != nil {
		return Summary{}, err
	}
	defer file.Close()
	p := &plan{
		ImportOptions: o, inv: inv, caller: caller, now: inv.store.Now(), journal: newDraft(file),
		idLines: map[fleet.DeviceID]int32{}, uidLines: map[oslp.UID]int32{}, summary: Summary{Effects: map[fleet.Effect]int{}},
	}
	if err := fill(p); err != nil {
		return Summary{}, err
	}
	if err := p.rehearse(ctx); err != nil {
		return Summary{}, err
	}
	if p.keyless > 0 {
		p.faults.add(p.keylessHeader, invalid(ColumnPublicKey, "is not among the columns, and %d of the devices are new", p.keyless).
			WithHint("--known-only leaves new devices out"))
	}
	if err := p.faults.orNil(); err != nil || o.DryRun || len(p.journal.index) == 0 {
		return p.summary, err
	}
	summary := p.summary // and p, which is large, can go
	if err := inv.commit(ctx, caller, o, summary, p.journal); err != nil {
		return summary, err
	}
	if err := inv.applyJournal(ctx); err != nil {
		return summary, problem.Unavailable.Errorf("the import is stored, and the service will finish it, but for now: %w", err)
	}
	return summary, nil
}

// scratchFile returns a file without a name, so that no crash can leave it behind.
func (inv *Inventory) scratchFile() (*os.File, error) {
	file, err := os.CreateTemp(inv.scratch, ".import-*")
	if err != nil {
		return nil, err
	}
	return file, os.Remove(file.Name())
}

// add takes one entry, with the faults that parsing it has found.
func (p *plan) add(ctx context.Context, line int, e fleet.Entry, faults []error) error {
	if first, seen := p.idLines[e.ID]; seen && e.ID != "" {
		faults = append(faults, invalid(ColumnID, "%s is also on line %d", e.ID, first))
	} else {
		p.idLines[e.ID] = int32(line)
	}
	if e.UID != nil {
		owners, err := p.inv.store.DevicesByUID(ctx, *e.UID)
		if err != nil {
			return err
		}
		if first, seen := p.uidLines[*e.UID]; seen {
			faults = append(faults, invalid(ColumnUID, "is also on line %d", first))
		} else if p.uidLines[*e.UID] = int32(line); slices.ContainsFunc(owners, func(d fleet.Device) bool { return d.ID != e.ID && d.Session.Owns(*e.UID) }) {
			faults = append(faults, store.UIDTaken(*e.UID))
		}
	}
	for _, err := range faults {
		p.faults.add(line, err)
	}
	if len(faults) == 0 {
		p.batch = append(p.batch, e)
	}
	if len(p.batch) < batchSize {
		return nil
	}
	return p.rehearse(ctx)
}

func idsOf(entries []fleet.Entry) []fleet.DeviceID {
	ids := make([]fleet.DeviceID, len(entries))
	for i, e := range entries {
		ids[i] = e.ID
	}
	return ids
}

// rehearse tries the batch against the store, and journals what changes something.
func (p *plan) rehearse(ctx context.Context) error {
	batch := p.batch
	p.batch = p.batch[:0]
	p.inv.report(p.caller, "checking", len(p.idLines), p.share)
	ed, err := p.inv.editor(ctx, p.caller)
	if err != nil {
		return err
	}
	return p.inv.store.Rehearse(ctx, p.caller.Actor, idsOf(batch), func(i int, d *fleet.Dossier) error {
		e := batch[i]
		switch isNew := !d.Exists(); {
		case isNew && p.KnownOnly:
			p.summary.Effects[Skipped]++
			return nil
		case isNew && p.keylessHeader > 0:
			p.keyless++
			return nil
		case isNew && p.Observe:
			e.Observe = new(true)
		case p.Observe: // whoever asks to observe does not mean to end it
			e.Observe = nil
		}
		effect, err := ed.enter(d, e, fleet.Force{Keys: p.ReplaceKeys})
		if err != nil {
			p.faults.add(int(p.idLines[e.ID]), err)
			return nil
		}
		if p.summary.Effects[effect]++; effect != fleet.Unchanged && d.Device.WantsCertificate(d.Now) {
			if p.summary.Due++; !d.Device.Reachable() {
				p.summary.Unregistered++
			}
		}
		if p.DryRun || p.faults.Count > 0 || effect == fleet.Unchanged {
			return nil
		}
		return p.journal.add(e)
	})
}
