package bolt

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"io"
	"os"
	"path/filepath"

	"github.com/lamplighter-pki/lamplighter/internal/datadir"
	"github.com/lamplighter-pki/lamplighter/internal/store"
)

// Blobs are files in a folder beside the database, named by their digests. In
// the database they would bloat every copy of it, and tie up the one writer.
const draftPattern = ".draft-*"

func blobFolder(database string) string {
	return filepath.Join(filepath.Dir(database), string(datadir.Images))
}

// removeDrafts clears away the uploads that a crash cut short.
func removeDrafts(folder string) error {
	entries, _ := os.ReadDir(folder) // it is made by the first upload
	for _, entry := range entries {
		if draft, _ := filepath.Match(draftPattern, entry.Name()); draft {
			if err := os.Remove(filepath.Join(folder, entry.Name())); err != nil {
				return err
			}
		}
	}
	return nil
}

// PutBlob implements [store.Blobs].
func (s *Store) PutBlob(_ context.Context, content io.Reader, accept func(store.Blob) error) error {
	if err := os.MkdirAll(s.blobs, 0o700); err != nil {
		return err
	}
	draft, err := os.CreateTemp(s.blobs, draftPattern)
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
	if err := os.Rename(draft.Name(), filepath.Join(s.blobs, blob.SHA256)); err != nil {
		return err
	}
	return errors.Join(datadir.Sync(s.blobs), datadir.Sync(filepath.Dir(s.blobs)))
}

// OpenBlob implements [store.Blobs].
func (s *Store) OpenBlob(_ context.Context, digest string) (io.ReadSeekCloser, error) {
	return os.OpenInRoot(s.blobs, digest)
}
