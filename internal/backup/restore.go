package backup

import (
	"archive/tar"
	"bytes"
	"cmp"
	"compress/gzip"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"

	"github.com/lamplighter-pki/lamplighter/internal/datadir"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
	"github.com/lamplighter-pki/lamplighter/internal/store"
	"github.com/lamplighter-pki/lamplighter/internal/store/bolt"
	"github.com/lamplighter-pki/lamplighter/internal/upkeep"
)

var blobName = regexp.MustCompile(`^[a-z]+/[0-9a-f]{64}$`)

func belongs(name string) bool {
	return name == string(datadir.Store) || slices.Contains(datadir.Public, datadir.File(name)) ||
		blobName.MatchString(name) && slices.Contains(store.BlobKinds, store.BlobKind(path.Dir(name)))
}

func broken(cause error) error {
	return problem.Invalid.Errorf("this is not a whole backup: %w", cause).WithHint("copy it again, or take an earlier one")
}

// brokenReader blames the backup for an error, which else might be the disk's.
type brokenReader struct{ io.Reader }

func (r brokenReader) Read(p []byte) (int, error) {
	n, err := r.Reader.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		err = broken(err)
	}
	return n, err
}

// read passes each file of a backup to take. They are good only if it returns nil.
func read(backup io.Reader, take func(name string, content io.Reader) error) error {
	zipped, err := gzip.NewReader(backup)
	if err != nil {
		return broken(err)
	}
	var digests bytes.Buffer
	for archive := tar.NewReader(zipped); ; {
		header, err := archive.Next()
		switch {
		case err != nil:
			return broken(err)
		case header.Name == digestsName:
			stated, errStated := io.ReadAll(io.LimitReader(archive, int64(digests.Len())+1))
			if _, errRest := io.Copy(io.Discard, zipped); errStated != nil || errRest != nil {
				return broken(cmp.Or(errStated, errRest))
			} else if !bytes.Equal(stated, digests.Bytes()) || !bytes.Contains(stated, []byte(datadir.Store)) {
				return broken(errors.New("its files do not match their digests"))
			}
			return nil
		case !belongs(header.Name):
			return problem.Invalid.Errorf("the backup holds %q, which this version does not know", fleet.Remark(header.Name)).WithHint("restore it with the version that made it")
		}
		sum := sha256.New()
		if err := take(header.Name, io.TeeReader(brokenReader{archive}, sum)); err != nil {
			return err
		}
		fmt.Fprintf(&digests, "%x  %s\n", sum.Sum(nil), header.Name)
	}
}

// Restore fills a folder that has no store. Nothing takes its place there before
// the whole backup has been checked.
func Restore(ctx context.Context, backup io.Reader, dir datadir.Dir) (c upkeep.Census, _ error) {
	if dir.HasStore() {
		return c, problem.Conflict.Errorf("%s has a store, and a restore never replaces one", dir).
			WithHint("stop the service and move %s aside, or restore into another folder with --data", datadir.Store)
	} else if err := os.MkdirAll(string(dir), 0o700); err != nil {
		return c, err
	}
	// The mark stays after any failure, so that serve does not make a new CA here.
	if err := dir.Write(datadir.Restoring, nil); err != nil {
		return c, err
	}
	folder, err := dir.Scratch()
	if err != nil {
		return c, err
	}
	defer os.RemoveAll(folder)
	var blobs []string
	err = read(backup, func(name string, content io.Reader) error {
		if blobName.MatchString(name) {
			blobs = append(blobs, name)
		}
		target := filepath.Join(folder, name)
		return cmp.Or(os.MkdirAll(filepath.Dir(target), 0o700), datadir.WriteWhole(target, 0o600, func(w io.Writer) error {
			_, err := io.Copy(w, content)
			return err
		}))
	})
	if err != nil {
		return c, err
	}
	unpacked := datadir.Dir(folder)
	if c, err = Check(ctx, unpacked); err != nil {
		return c, err
	} else if err := cmp.Or(noteRestore(ctx, unpacked), copyPublic(unpacked, dir)); err != nil {
		return c, err
	}
	for _, name := range append(blobs, string(datadir.Store)) { // the store last: with it, the folder starts
		target := filepath.Join(string(dir), name)
		if err := cmp.Or(os.MkdirAll(filepath.Dir(target), 0o700), os.Rename(filepath.Join(folder, name), target), datadir.Sync(filepath.Dir(target))); err != nil {
			return c, err
		}
	}
	return c, os.Remove(dir.Path(datadir.Restoring))
}

func noteRestore(ctx context.Context, dir datadir.Dir) error {
	s, err := bolt.Open(dir.Path(datadir.Store), nil)
	if err != nil {
		return err
	}
	return errors.Join(s.VoidCRLs(ctx), s.Append(ctx, fleet.FolderKeeper.Did(s.Now(), fleet.Record{Action: fleet.StoreRestored})), s.Close())
}
