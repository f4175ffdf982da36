package bolt

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/lamplighter-pki/lamplighter/internal/datadir"
	"github.com/lamplighter-pki/lamplighter/internal/store"
)

// folder holds the blobs of a kind, beside the database and named by their digests.
// In the database they would bloat every copy of it, and tie up the one writer.
func (s *Store) folder(kind store.BlobKind) string {
	return filepath.Join(filepath.Dir(s.path), string(kind))
}

// removeDrafts clears away the uploads that a crash cut short.
func (s *Store) removeDrafts() (err error) {
	for _, kind := range store.BlobKinds {
		err = errors.Join(err, datadir.Dir(s.folder(kind)).RemoveDrafts())
	}
	return err
}

// PutBlob implements [store.Blobs].
func (s *Store) PutBlob(_ context.Context, kind store.BlobKind, content io.Reader, accept func(store.Blob) error) error {
	folder := s.folder(kind)
	if err := os.MkdirAll(folder, 0o700); err != nil {
		return err
	}
	draft, err := os.CreateTemp(folder, datadir.DraftPattern)
	if err != nil {
		return err
	}
	defer os.Remove(draft.Name())
	digest := sha256.New()
	size, err := io.Copy(io.MultiWriter(draft, digest), content)
	if err := errors.Join(err, draft.Sync(), draft.Close()); err != nil {
		return err
	}
	blob := store.Blob{SHA256: hex.EncodeToString(digest.Sum(nil)), Size: size}
	if err := accept(blob); err != nil {
		return err
	}
	if err := os.Rename(draft.Name(), filepath.Join(folder, blob.SHA256)); err != nil {
		return err
	}
	return errors.Join(datadir.Sync(folder), datadir.Sync(filepath.Dir(folder)))
}

// OpenBlob implements [store.Blobs].
func (s *Store) OpenBlob(_ context.Context, kind store.BlobKind, digest string) (io.ReadSeekCloser, error) {
	return os.OpenInRoot(s.folder(kind), digest)
}

// DeleteBlob implements [store.Blobs].
func (s *Store) DeleteBlob(_ context.Context, kind store.BlobKind, digest string) error {
	if err := os.Remove(filepath.Join(s.folder(kind), filepath.Base(digest))); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}
