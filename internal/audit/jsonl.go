package audit

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"io"

	"golang.org/x/mod/sumdb/note"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
)

func (e *Export) writeLines(ctx context.Context, w io.Writer) error {
	digest := sha256.New()
	out := json.NewEncoder(io.MultiWriter(w, digest))
	out.SetEscapeHTML(false) // a record's bytes must pass as they are

	r := e.request
	h := header{Format: formatName, Checkpoint: string(e.checkpoint), From: r.Cursor, To: e.Next, Filter: r.Filter}
	body := e.writeSelected
	if r.selectsAll() {
		before, err := e.log.frontier(ctx, r.Cursor)
		if err != nil {
			return err
		}
		h.Frontier, body = before.roots, e.writeAll
	}
	if err := out.Encode(h); err != nil {
		return err
	}
	if r.Earlier > 0 && (r.Earlier < r.Cursor || !r.selectsAll()) { // otherwise the records themselves show it
		if err := e.writePrefix(ctx, out, r.Earlier); err != nil {
			return err
		}
	}
	if err := body(ctx, out); err != nil {
		return err
	}
	end, err := note.Sign(&note.Note{Text: endText(digest.Sum(nil))}, e.log.signer)
	if err != nil {
		return err
	}
	return out.Encode(line{End: string(end)})
}

func (e *Export) writeAll(ctx context.Context, out *json.Encoder) error {
	for entry, err := range e.log.entries(ctx, e.request.Cursor, e.Next) {
		if err == nil {
			err = out.Encode(line{Index: &entry.index, Record: entry.raw, Hash: &entry.hash})
		}
		if size := entry.index + 1; err == nil && size < e.size && (size%prefixEvery == 0 || size == e.Next) {
			err = e.writePrefix(ctx, out, size)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (e *Export) writeSelected(ctx context.Context, out *json.Encoder) error {
	return e.each(ctx, func(entry entry, _ *fleet.Record) error {
		proof, err := tlog.ProveRecord(e.size, entry.index, e.log.hashes(ctx))
		if err != nil {
			return err
		}
		return out.Encode(line{Index: &entry.index, Record: entry.raw, Proof: proof})
	})
}

func (e *Export) writePrefix(ctx context.Context, out *json.Encoder, size int64) error {
	proof, err := tlog.ProveTree(e.size, size, e.log.hashes(ctx))
	if err != nil {
		return err
	}
	return out.Encode(line{Prefix: size, Proof: proof})
}
