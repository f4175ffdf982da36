// Package backup copies a bbolt store, with its files, into one archive, and back.
//
// A backup is a gzipped tar of the data folder without its secrets, ending in the
// digests of all that came before, as sha256sum writes them.
package backup

import (
	"archive/tar"
	"bytes"
	"cmp"
	"compress/gzip"
	"context"
	"crypto/sha256"
	"fmt"
	"io"
	"io/fs"
	"os"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/datadir"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
	"github.com/lamplighter-pki/lamplighter/internal/store"
	"github.com/lamplighter-pki/lamplighter/internal/store/bolt"
	"github.com/lamplighter-pki/lamplighter/internal/upkeep"
)

const digestsName = "SHA256SUMS"

// A Source is the store in a data folder.
type Source struct {
	Store store.Store
	Dir   datadir.Dir
}

// A Snapshot is a checked copy on the local disk. The store does not wait for
// whoever reads it.
type Snapshot struct{ dir datadir.Dir }

// Snapshot returns one, which the caller must close.
func (s Source) Snapshot(ctx context.Context, caller auth.Caller) (Snapshot, error) {
	file, isFile := s.Store.(*bolt.Store)
	if err := caller.Require(auth.Govern); err != nil {
		return Snapshot{}, err
	} else if !isFile {
		return Snapshot{}, problem.Conflict.Errorf("the store is in PostgreSQL, which has its own backups").WithHint("pg_dump takes everything but the master key")
	}
	folder, err := s.Dir.Scratch()
	if err != nil {
		return Snapshot{}, problem.Unavailable.Errorf("making a snapshot: %w", err)
	}
	snapshot := Snapshot{datadir.Dir(folder)}
	if err = file.Snapshot(ctx, folder); err != nil {
		err = problem.Unavailable.Errorf("making a snapshot: %w", err).WithHint("the data folder needs room for a second copy of the store")
	} else if err = copyPublic(s.Dir, snapshot.dir); err != nil {
		err = problem.Unavailable.Errorf("copying the public files: %w", err).WithHint("serve writes them when it starts")
	} else if _, err = Check(ctx, snapshot.dir); err == nil {
		err = s.Store.Append(ctx, caller.Did(s.Store.Now(), fleet.Record{Action: fleet.StoreBackedUp}))
	}
	if err != nil {
		snapshot.Close()
	}
	return snapshot, err
}

func copyPublic(from, to datadir.Dir) error {
	for _, f := range datadir.Public {
		content, err := from.Read(f)
		if err == nil {
			err = to.Write(f, content)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// Check verifies the store in a folder that is not in use.
func Check(ctx context.Context, dir datadir.Dir) (upkeep.Census, error) {
	s, err := bolt.Open(dir.Path(datadir.Store), nil)
	if err != nil {
		return upkeep.Census{}, err
	}
	defer s.Close()
	return upkeep.CheckIn(ctx, s, dir)
}

// Close removes the snapshot.
func (s Snapshot) Close() { _ = os.RemoveAll(string(s.dir)) } // or else the next start does

// Write writes the backup.
func (s Snapshot) Write(w io.Writer) error {
	zipped, _ := gzip.NewWriterLevel(w, gzip.BestSpeed) // the level is valid
	archive, folder := tar.NewWriter(zipped), os.DirFS(string(s.dir))
	var digests bytes.Buffer
	add := func(name string, size int64, content io.Reader) error {
		if err := archive.WriteHeader(&tar.Header{Name: name, Size: size, Mode: 0o600, ModTime: time.Now()}); err != nil {
			return err
		}
		sum := sha256.New()
		_, err := io.Copy(io.MultiWriter(archive, sum), content)
		fmt.Fprintf(&digests, "%x  %s\n", sum.Sum(nil), name)
		return err
	}
	err := fs.WalkDir(folder, ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		file, err := folder.Open(name)
		if err != nil {
			return err
		}
		defer file.Close()
		info, err := file.Stat()
		if err != nil {
			return err
		}
		return add(name, info.Size(), file)
	})
	if err != nil {
		return err
	}
	return cmp.Or(add(digestsName, int64(digests.Len()), bytes.NewReader(digests.Bytes())), archive.Close(), zipped.Close())
}

// Save puts what write writes into the file at path, if it is a whole backup.
func Save(path string, write func(io.Writer) error) error {
	return datadir.WriteWhole(path, 0o600, func(file io.Writer) error {
		echo, feed := io.Pipe()
		written := make(chan error, 1)
		go func() {
			err := write(io.MultiWriter(file, feed))
			_ = feed.CloseWithError(err)
			written <- err
		}()
		errRead := read(echo, func(_ string, content io.Reader) error {
			_, err := io.Copy(io.Discard, content)
			return err
		})
		_ = echo.CloseWithError(errRead)
		return cmp.Or(<-written, errRead)
	})
}
