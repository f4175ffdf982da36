package audit

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/datadir"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
)

// archiveBatch bounds one file, and the transaction that deletes its records.
const archiveBatch = 100_000

// An Archiver moves old records out of the store, into ordinary exports.
type Archiver struct {
	Log    *Log
	Folder string
	Keep   time.Duration
	// Forwarder, if set, gets each record before that leaves.
	Forwarder *Forwarder
}

// Step writes one file, verifies it from the disk, and only then lets its records go.
func (a Archiver) Step(ctx context.Context) (more bool, err error) {
	s := a.Log.store
	e := &Export{log: a.Log, request: Request{Format: JSONLines}}
	if err := a.choose(ctx, e); err != nil || e.Next == e.request.Cursor {
		return false, err
	}
	tree, err := a.Log.frontier(ctx, e.Next)
	if err := cmp.Or(err, os.MkdirAll(a.Folder, 0o700)); err != nil {
		return false, err
	}
	// With the hash in its name, a log that was restored and went another way
	// cannot write over what the first way left.
	head := tree.head().Hash
	name := fmt.Sprintf("audit-%012d-%012d-%x.jsonl", e.request.Cursor, e.Next, head[:4])
	path := filepath.Join(a.Folder, name)
	if err := datadir.WriteWhole(path, 0o600, func(w io.Writer) error { return e.Write(ctx, w) }); err != nil {
		return false, err
	}
	file, err := os.Open(path)
	if err != nil {
		return false, err
	}
	defer file.Close()
	if _, err := Verify(file, PublicKey{a.Log.signer.Verifier}, nil); err != nil {
		return false, fmt.Errorf("%s: %w", path, err)
	}
	return true, s.Trim(ctx, e.Next, fleet.System.Did(s.Now(), fleet.Record{Action: fleet.AuditArchived, Detail: name}))
}

// choose sets the range that is old enough. It lets a twelfth more than Keep gather
// first, so that there are few files.
func (a Archiver) choose(ctx context.Context, e *Export) (err error) {
	s, cutoff := a.Log.store, a.Log.store.Now().Add(-a.Keep)
	if e.request.Cursor, err = s.Oldest(ctx); err != nil {
		return err
	} else if e.size, e.checkpoint, err = s.Checkpoint(ctx); err != nil {
		return err
	}
	e.Next = e.request.Cursor
	limit := min(e.size, e.Next+archiveBatch)
	if a.Forwarder != nil {
		forwarded, err := a.Forwarder.Cursor(ctx)
		if limit = min(limit, forwarded); err != nil {
			return err
		}
	}
	before := cutoff.Add(-a.Keep / 12)
	for entry, err := range a.Log.entries(ctx, e.Next, limit) {
		if err != nil {
			return err
		} else if record, err := entry.decode(); err != nil || !record.Time.Before(before) {
			return err
		}
		e.Next, before = entry.index+1, cutoff
	}
	return nil
}
