package inventory

import (
	"bufio"
	"cmp"
	"context"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"

	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
	"github.com/lamplighter-pki/lamplighter/internal/store"
)

// A journal is an import that is committed, and not yet wholly applied.
type journal struct {
	// Blob has one [step] on each line. Those before Offset are applied.
	Blob   string `json:"blob"`
	Offset int64  `json:"offset"`
	Steps  int    `json:"steps"`
	Done   int    `json:"done"`

	Actor        fleet.Actor        `json:"actor"`
	Organisation fleet.Organisation `json:"organisation,omitempty"`
	ReplaceKeys  bool               `json:"replace_keys,omitempty"`
}

// A step is an entry as it is journalled. It holds only what was parsed, so a
// private key in some other cell of the file is never stored.
type step struct {
	fleet.Entry
	// These stand in for the entry's own, which JSON cannot carry.
	Key, TLSKey, Certificate []byte
}

func (s step) entry() (e fleet.Entry, err error) {
	e = s.Entry
	if e.Key, e.TLSKey = fleet.PublicKey(s.Key), fleet.PublicKey(s.TLSKey); s.Certificate != nil {
		e.Certificate, err = x509.ParseCertificate(s.Certificate)
	}
	return e, err
}

// A draft collects the steps of a journal on disk.
type draft struct {
	file  *os.File
	out   *bufio.Writer
	size  int64
	index []place
}

type place struct {
	id           fleet.DeviceID
	offset, size int64
}

func newDraft(file *os.File) *draft {
	return &draft{file: file, out: bufio.NewWriterSize(file, 64<<10)}
}

func (d *draft) add(e fleet.Entry) error {
	s := step{Entry: e, Key: []byte(e.Key), TLSKey: []byte(e.TLSKey)}
	if e.Certificate != nil {
		s.Certificate = e.Certificate.Raw
	}
	line, err := json.Marshal(s)
	if err != nil {
		return err
	}
	n, err := d.out.Write(append(line, '\n'))
	d.index, d.size = append(d.index, place{e.ID, d.size, int64(n)}), d.size+int64(n)
	return err
}

// writeSorted puts the steps in the order of the store, so that each batch
// touches few pages however the file was ordered.
func (d *draft) writeSorted(w io.Writer) error {
	if err := d.out.Flush(); err != nil {
		return err
	}
	slices.SortFunc(d.index, func(a, b place) int { return cmp.Compare(a.id, b.id) })
	out := bufio.NewWriterSize(w, 64<<10)
	var line []byte
	for _, p := range d.index {
		line = slices.Grow(line[:0], int(p.size))[:p.size]
		if _, err := d.file.ReadAt(line, p.offset); err != nil {
			return err
		}
		if _, err := out.Write(line); err != nil {
			return err
		}
	}
	return out.Flush()
}

func (inv *Inventory) commit(ctx context.Context, caller auth.Caller, o ImportOptions, summary Summary, d *draft) error {
	j := journal{Steps: len(d.index), Actor: caller.Actor, Organisation: caller.Organisation, ReplaceKeys: o.ReplaceKeys}
	sorted, w := io.Pipe()
	defer sorted.Close()
	go func() { w.CloseWithError(d.writeSorted(w)) }()
	err := inv.store.PutBlob(ctx, store.Journals, sorted, func(blob store.Blob) error {
		j.Blob = blob.SHA256
		return nil
	})
	if err != nil {
		return err
	}
	return inv.journals.Update(ctx, func(s *store.Shelf[journal]) error {
		s.Documents[j.Blob] = j
		s.Record(caller.Actor, fleet.Record{Action: fleet.InventoryImported, Organisation: caller.Organisation, Detail: fmt.Sprintf(
			"%d new, %d changed, %d unchanged", summary.Effects[fleet.Added], summary.Effects[fleet.Changed], summary.Effects[fleet.Unchanged])})
		return nil
	})
}

// FinishImport applies an import that was committed and then interrupted.
func (inv *Inventory) FinishImport(ctx context.Context) (more bool, err error) {
	select {
	case inv.turn <- struct{}{}:
		defer inv.endTurn()
		return false, inv.applyJournal(ctx)
	default:
		return false, nil
	}
}

func (inv *Inventory) applyJournal(ctx context.Context) error {
	pending, err := inv.journals.Read(ctx)
	for _, j := range pending {
		if failure := inv.replay(ctx, j); failure != nil {
			if _, open, unknown := inv.journals.Get(ctx, j.Blob); open || unknown != nil { // else another node has finished it
				err = cmp.Or(err, failure)
			}
		}
	}
	return err
}

// replay may repeat a batch after a crash, which changes nothing.
func (inv *Inventory) replay(ctx context.Context, j journal) error {
	blob, err := inv.store.OpenBlob(ctx, store.Journals, j.Blob)
	if err != nil {
		return err
	}
	defer blob.Close()
	if _, err := blob.Seek(j.Offset, io.SeekStart); err != nil {
		return err
	}
	caller := auth.Caller{Actor: j.Actor, Organisation: j.Organisation}
	for steps, start := json.NewDecoder(blob), j.Offset; j.Done < j.Steps; {
		inv.report(caller, "storing", j.Done, float64(j.Done)/float64(j.Steps))
		batch := make([]fleet.Entry, min(batchSize, j.Steps-j.Done))
		for i := range batch {
			var s step
			if err = steps.Decode(&s); err == nil {
				batch[i], err = s.entry()
			}
			if err != nil {
				return fmt.Errorf("reading the import's journal: %w", err)
			}
		}
		if err := inv.apply(ctx, caller, fleet.Force{Keys: j.ReplaceKeys}, batch); err != nil {
			return err
		}
		j.Done, j.Offset = j.Done+len(batch), start+steps.InputOffset()
		err := inv.journals.Update(ctx, func(s *store.Shelf[journal]) error {
			if _, open := s.Documents[j.Blob]; open && j.Done < j.Steps {
				s.Documents[j.Blob] = j
			} else {
				delete(s.Documents, j.Blob)
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	return inv.store.DeleteBlob(ctx, store.Journals, j.Blob)
}

// apply stores a batch. A row can have gone stale since it was checked, as when a
// device has registered with its UID. Then the newer fact wins, and the log says so.
func (inv *Inventory) apply(ctx context.Context, caller auth.Caller, force fleet.Force, batch []fleet.Entry) error {
	ed, err := inv.editor(ctx, caller)
	if err != nil {
		return err
	}
	err = inv.store.UpdateAll(ctx, caller.Actor, idsOf(batch), func(i int, d *fleet.Dossier) error {
		_, err := ed.enter(d, batch[i], force)
		return err
	})
	switch e := batch[0]; {
	case !errors.Is(err, problem.Conflict) && !errors.Is(err, problem.Invalid):
		return err
	case len(batch) > 1:
		return cmp.Or(inv.apply(ctx, caller, force, batch[:len(batch)/2]), inv.apply(ctx, caller, force, batch[len(batch)/2:]))
	case e.UID != nil && problem.Of(err).Field == string(ColumnUID):
		e.UID, e.Sequence = nil, nil
		return cmp.Or(inv.noteStale(ctx, caller, e, err), inv.apply(ctx, caller, force, []fleet.Entry{e}))
	default:
		return inv.noteStale(ctx, caller, e, err)
	}
}

func (inv *Inventory) noteStale(ctx context.Context, caller auth.Caller, e fleet.Entry, cause error) error {
	return inv.store.Append(ctx, caller.Did(inv.store.Now(), fleet.Record{
		Action: fleet.InventoryImported, Organisation: caller.Organisation, Device: e.ID, Outcome: "overtaken", Detail: cause.Error(),
	}))
}
