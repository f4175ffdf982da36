package store

import (
	"context"
	"errors"
	"io"
)

// Blobs keeps large files, by their digests. No method holds one in memory.
type Blobs interface {
	// PutBlob reads content to its end, and keeps it if accept agrees. After an
	// error or a crash, nothing of it is left.
	PutBlob(ctx context.Context, kind BlobKind, content io.Reader, accept func(Blob) error) error
	OpenBlob(ctx context.Context, kind BlobKind, sha256 string) (io.ReadSeekCloser, error)
	// Digests lists the blobs of a kind.
	Digests(ctx context.Context, kind BlobKind) ([]string, error)
	// DeleteBlob does not mind if there is none.
	DeleteBlob(ctx context.Context, kind BlobKind, sha256 string) error
}

// A BlobKind keeps blobs apart, so that deleting one cannot take another's content.
type BlobKind string

// The kinds of blob.
const (
	Images   BlobKind = "images"
	Journals BlobKind = "journals"
	Members  BlobKind = "members"
	Uploads  BlobKind = "uploads"
)

// BlobKinds lists every kind.
var BlobKinds = []BlobKind{Images, Journals, Members, Uploads}

// A Blob describes a large file. The digest is in hexadecimal.
type Blob struct {
	SHA256 string
	Size   int64
}

// EachBlob passes every blob to visit.
func EachBlob(ctx context.Context, b Blobs, visit func(kind BlobKind, sha256 string, content io.Reader) error) error {
	for _, kind := range BlobKinds {
		digests, err := b.Digests(ctx, kind)
		if err != nil {
			return err
		}
		for _, digest := range digests {
			content, err := b.OpenBlob(ctx, kind, digest)
			if err != nil {
				return err
			} else if err := errors.Join(visit(kind, digest, content), content.Close()); err != nil {
				return err
			}
		}
	}
	return nil
}
