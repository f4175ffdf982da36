// Package datadir knows the files in the data folder, and writes them safely.
package datadir

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
)

// A File is one of the files in the data folder.
type File string

// The files. Those that are not secret are written again whenever they differ
// from what the store holds.
const (
	Store       File = "lamplighter.db"
	MasterKey   File = "master.key"
	AdminToken  File = "admin.token"
	Root        File = "root.pem"
	PlatformKey File = "platform.pub.pem"
	AuditKey    File = "audit.pub"
	// TokenClaim holds the hash of a new admin token until the service has stored it.
	TokenClaim File = "admin.token.claim"
	// APIURL tells client commands where the running service listens.
	APIURL File = "api.url"
	// Restoring marks a folder that a restore has begun to fill.
	Restoring File = "restoring"
)

// Public lists the files that anyone may have.
var Public = []File{Root, PlatformKey, AuditKey}

// DraftPattern names whatever is unfinished, and of no use after a crash.
const DraftPattern = ".draft-*"

func (f File) mode() fs.FileMode {
	if f == MasterKey || f == AdminToken {
		return 0o600
	}
	return 0o644
}

// A Dir is the path of a data folder.
type Dir string

// Path returns where f is.
func (d Dir) Path(f File) string { return filepath.Join(string(d), string(f)) }

// Read returns the content of f.
func (d Dir) Read(f File) ([]byte, error) { return os.ReadFile(d.Path(f)) }

// Has reports whether f may exist: it is false only if it is known not to.
func (d Dir) Has(f File) bool {
	_, err := os.Stat(d.Path(f))
	return !errors.Is(err, fs.ErrNotExist)
}

// HasStore reports whether there is a store file with anything in it.
func (d Dir) HasStore() bool {
	info, err := os.Stat(d.Path(Store))
	return d.Has(Store) && (err != nil || info.Size() > 0)
}

// HasHadCA reports whether any of the public files is there.
func (d Dir) HasHadCA() bool { return slices.ContainsFunc(Public, d.Has) }

// Write gives f this content, unless it has it already.
func (d Dir) Write(f File, content []byte) error {
	if old, err := d.Read(f); err == nil && bytes.Equal(old, content) {
		return nil
	}
	return WriteWhole(d.Path(f), f.mode(), func(w io.Writer) error {
		_, err := w.Write(content)
		return err
	})
}

// Scratch makes a folder for a draft, on the same file system.
func (d Dir) Scratch() (string, error) { return os.MkdirTemp(string(d), DraftPattern) }

// RemoveDrafts clears away what a crash has left. Nobody else may be at work in d.
func (d Dir) RemoveDrafts() error {
	drafts, err := fs.Glob(os.DirFS(string(d)), DraftPattern)
	for _, name := range drafts {
		err = errors.Join(err, os.RemoveAll(d.Path(File(name))))
	}
	return err
}

// WriteWhole makes the file at path from what fill writes. Nobody sees a part of
// it, and once WriteWhole returns it survives a power cut.
func WriteWhole(path string, mode fs.FileMode, fill func(io.Writer) error) error {
	folder := filepath.Dir(path)
	draft, err := os.CreateTemp(folder, DraftPattern)
	if err != nil {
		return fmt.Errorf("cannot write in %s: %w", folder, errors.Unwrap(err))
	}
	defer os.Remove(draft.Name())
	if err := errors.Join(fill(draft), draft.Chmod(mode), draft.Sync(), draft.Close()); err != nil {
		return err
	}
	if err := os.Rename(draft.Name(), path); err != nil {
		return err
	}
	return Sync(folder)
}

// Sync puts a folder's list of names on disk.
func Sync(folder string) error {
	f, err := os.Open(folder)
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}
