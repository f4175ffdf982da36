package audit

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"iter"
	"time"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
)

// readBatch records are read at a time, so no transaction waits for a slow reader.
const readBatch = 1000

// A Format is a way to write records.
type Format string

// The formats. Only the first can be verified.
const (
	JSONLines Format = "jsonl"
	CSV       Format = "csv"
	CEF       Format = "cef"
)

// Formats lists the formats of an export.
var Formats = []Format{JSONLines, CSV, CEF}

// A Request asks for an export.
type Request struct {
	Format Format
	Filter
	// Cursor is the index of the first record to consider.
	Cursor int64
	// Earlier is the size of a saved checkpoint, to be tied to the present one.
	Earlier int64
}

// An Export is a range of the log that is sealed, and ready to be written.
type Export struct {
	log     *Log
	request Request
	// Next is the cursor for the export after this one.
	Next       int64
	size       int64
	checkpoint []byte
}

// Export records the request, and seals the log up to and including that record.
func (l *Log) Export(ctx context.Context, caller auth.Caller, r Request) (*Export, error) {
	if err := caller.Narrow(auth.Audit, &r.Organisation); err != nil {
		return nil, err
	}
	_, errFormat := fleet.OneOf("format", string(r.Format), Formats)
	size, _, errSeal := l.sealAll(ctx)
	oldest, errOldest := l.store.Oldest(ctx)
	if err := cmp.Or(errFormat, r.check(), errSeal, errOldest); err != nil {
		return nil, err
	}
	if r.Cursor = cmp.Or(r.Cursor, oldest); r.Cursor >= 0 && min(r.Cursor, cmp.Or(r.Earlier, oldest)) < oldest || !r.Since.IsZero() && l.archivedSince(ctx, oldest, r.Since) {
		return nil, problem.Conflict.Errorf("that reaches back to before record %d, and those have been archived", oldest).
			WithHint("the files in the archive are exports, and each can serve as a --checkpoint")
	}
	if r.Cursor < 0 || r.Cursor > size {
		return nil, problem.Invalid.Errorf("cursor %d is not in the log, which has %d records", r.Cursor, size).In("cursor")
	}
	if r.Earlier < 0 || r.Earlier > size {
		return nil, problem.Conflict.Errorf("the saved checkpoint has %d records, but the log has only %d", r.Earlier, size).
			WithHint("the checkpoint is another log's, or this one was restored from a backup or cut short")
	}
	filter, _ := json.Marshal(r.Filter)
	err := l.store.Append(ctx, caller.Did(l.store.Now(), fleet.Record{
		Action: fleet.AuditExported, Organisation: caller.Organisation, Detail: fleet.Remark(fmt.Sprintf("%s from %d, filter %s", r.Format, r.Cursor, filter)),
	}))
	if err != nil {
		return nil, err
	}
	e := &Export{log: l, request: r}
	e.size, e.checkpoint, err = l.sealAll(ctx)
	e.Next = e.size
	return e, err
}

// archivedSince reports whether records from a time on may have left the store.
func (l *Log) archivedSince(ctx context.Context, oldest int64, since time.Time) bool {
	records, err := l.store.Records(ctx, oldest, 1)
	if oldest == 0 || err != nil || len(records) == 0 {
		return false
	}
	first, _ := entry{raw: records[0]}.decode() // the export itself reports a damaged one
	return since.Before(first.Time)
}

// Write streams the export.
func (e *Export) Write(ctx context.Context, w io.Writer) error {
	buffered := bufio.NewWriterSize(w, 64<<10)
	write := map[Format]func(context.Context, io.Writer) error{JSONLines: e.writeLines, CSV: e.writeCSV, CEF: e.writeCEF}[e.request.Format]
	return cmp.Or(write(ctx, buffered), buffered.Flush())
}

// An entry is one record, as it was stored and sealed.
type entry struct {
	index int64
	raw   []byte
	hash  tlog.Hash
}

func (e entry) decode() (r fleet.Record, err error) {
	if err := json.Unmarshal(e.raw, &r); err != nil {
		return r, fmt.Errorf("audit record %d is damaged: %w", e.index, err)
	}
	return r, nil
}

// entries yields the sealed records from from up to to.
func (l *Log) entries(ctx context.Context, from, to int64) iter.Seq2[entry, error] {
	return func(yield func(entry, error) bool) {
		for from < to {
			records, errRecords := l.store.Records(ctx, from, int(min(readBatch, to-from)))
			leaves := make([]int64, len(records))
			for i := range leaves {
				leaves[i] = tlog.StoredHashIndex(0, from+int64(i))
			}
			hashes, errHashes := l.store.Hashes(ctx, leaves)
			if err := cmp.Or(errRecords, errHashes); err != nil || len(records) == 0 {
				yield(entry{}, cmp.Or(err, fmt.Errorf("audit record %d is missing from the store", from)))
				return
			}
			for i, raw := range records {
				if !yield(entry{from, raw, hashes[i]}, nil) {
					return
				}
				from++
			}
		}
	}
}

// each calls visit for the records that the export selects.
func (e *Export) each(ctx context.Context, visit func(entry, *fleet.Record) error) error {
	for entry, err := range e.log.entries(ctx, e.request.Cursor, e.Next) {
		if err != nil {
			return err
		}
		record, err := entry.decode()
		if err == nil && e.request.selects(&record) {
			err = visit(entry, &record)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
