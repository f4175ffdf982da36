package postgres

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"github.com/lamplighter-pki/lamplighter/internal/store"
)

// chunkSize is part of the format.
const chunkSize = 256 << 10

// PutBlob takes the content into a temporary file first, so that no transaction
// waits for a slow sender.
func (s *Store) PutBlob(ctx context.Context, kind store.BlobKind, content io.Reader, accept func(store.Blob) error) error {
	file, err := os.CreateTemp("", "lamplighter-")
	if err != nil {
		return err
	}
	defer file.Close()
	digest := sha256.New()
	if err := os.Remove(file.Name()); err != nil {
		return err
	}
	size, err := io.Copy(io.MultiWriter(file, digest), content)
	if err != nil {
		return err
	}
	blob := store.Blob{SHA256: hex.EncodeToString(digest.Sum(nil)), Size: size}
	if err := accept(blob); err != nil {
		return err
	}
	return s.transact(ctx, func(t *txn) error { return t.putBlob(kind, blob.SHA256, io.NewSectionReader(file, 0, size)) })
}

// putBlob ends with a chunk that is not full, so even an empty blob has one.
func (t *txn) putBlob(kind store.BlobKind, digest string, content io.Reader) error {
	data := make([]byte, chunkSize)
	for chunk := 0; ; chunk++ {
		n, err := io.ReadFull(content, data)
		if err != nil && !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF) {
			return err
		} else if err := exec(t.ctx, t, `INSERT INTO blobs VALUES ($1, $2, $3, $4) ON CONFLICT DO NOTHING`, text(kind), digest, chunk, data[:n]); err != nil || n < chunkSize {
			return err
		}
	}
}

// OpenBlob implements [store.Blobs].
func (s *Store) OpenBlob(ctx context.Context, kind store.BlobKind, digest string) (io.ReadSeekCloser, error) {
	size, err := value[*int64](ctx, s.pool, `SELECT sum(length(data)) FROM blobs WHERE kind = $1 AND sha256 = $2`, text(kind), text(digest))
	if err != nil || size == nil {
		return nil, cmp.Or(err, fmt.Errorf("%s/%s: %w", kind, digest, fs.ErrNotExist))
	}
	return blob{io.NewSectionReader(&chunks{at: -1, fetch: func(chunk int64) ([]byte, error) {
		return value[[]byte](ctx, s.pool, `SELECT data FROM blobs WHERE kind = $1 AND sha256 = $2 AND chunk = $3`, text(kind), digest, chunk)
	}}, 0, *size)}, nil
}

type blob struct{ *io.SectionReader }

func (blob) Close() error { return nil }

// chunks holds one chunk, and no connection.
type chunks struct {
	fetch func(chunk int64) ([]byte, error)
	at    int64
	data  []byte
}

func (c *chunks) ReadAt(p []byte, offset int64) (n int, err error) {
	for n < len(p) {
		chunk, within := (offset+int64(n))/chunkSize, (offset+int64(n))%chunkSize
		if chunk != c.at {
			if c.data, err = c.fetch(chunk); err != nil {
				return n, err
			}
			c.at = chunk
		}
		if within >= int64(len(c.data)) {
			return n, io.ErrUnexpectedEOF // it was deleted meanwhile
		}
		n += copy(p[n:], c.data[within:])
	}
	return n, nil
}

// Digests implements [store.Blobs].
func (s *Store) Digests(ctx context.Context, kind store.BlobKind) ([]string, error) {
	return column[string](ctx, s.pool, `SELECT sha256 FROM blobs WHERE kind = $1 AND chunk = 0`, text(kind))
}

// DeleteBlob implements [store.Blobs].
func (s *Store) DeleteBlob(ctx context.Context, kind store.BlobKind, digest string) error {
	return exec(ctx, s.pool, `DELETE FROM blobs WHERE kind = $1 AND sha256 = $2`, text(kind), text(digest))
}
