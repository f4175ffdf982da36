// Package audit makes the audit log provable. It seals the records into a Merkle
// tree under signed checkpoints, exports and forwards them, and verifies an export
// with nothing but the public key. docs/audit.md specifies the format.
package audit

import (
	"context"
	"crypto"
	"errors"
	"fmt"
	"sync"

	"golang.org/x/mod/sumdb/note"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/store"
)

// sealBatch bounds the records that one step holds in memory.
const sealBatch = 8192

// A Log is the audit log of one store.
type Log struct {
	store   store.Store
	signer  signer
	sealing sync.Mutex // only saves work: the store refuses a second seal of the same records
}

// New returns the log in s, to be signed with an Ed25519 key.
func New(s store.Store, key crypto.Signer) (*Log, error) {
	signer, err := newSigner(key)
	return &Log{store: s, signer: signer}, err
}

// PublicKey returns the line that verifies the log, in the signed note format.
func (l *Log) PublicKey() string { return l.signer.public }

// Seal adds the next records to the tree, and signs a checkpoint. It runs behind
// the writers, who never wait for it.
func (l *Log) Seal(ctx context.Context) (more bool, err error) {
	l.sealing.Lock()
	defer l.sealing.Unlock()
	size, signed, err := l.store.Checkpoint(ctx)
	if err != nil {
		return false, err
	}
	records, err := l.store.Records(ctx, size, sealBatch)
	if err != nil || len(records) == 0 {
		return false, err
	}
	tree, err := l.frontier(ctx, size)
	if err != nil {
		return false, err
	}
	if size > 0 { // never put our name to a tree that has changed under us
		if last, err := openCheckpoint(signed, l.signer.Verifier); err != nil || last != tree.head() {
			return false, errors.New("the audit tree in the store does not match its last checkpoint")
		}
	}

	var hashes []tlog.Hash
	for _, record := range records {
		hashes = tree.add(tlog.RecordHash(record), hashes)
	}
	if signed, err = note.Sign(&note.Note{Text: checkpointText(l.signer.Name(), tree.head())}, l.signer); err != nil {
		return false, err
	}
	return len(records) == sealBatch, l.store.Seal(ctx, store.Seal{From: size, To: tree.size, Hashes: hashes, Checkpoint: signed})
}

// sealAll seals at least every record that is committed now.
func (l *Log) sealAll(ctx context.Context) (size int64, checkpoint []byte, err error) {
	for more := true; more; {
		if more, err = l.Seal(ctx); err != nil {
			return 0, nil, err
		}
	}
	return l.store.Checkpoint(ctx)
}

// Checkpoint returns a signed statement of the whole log as it is now.
func (l *Log) Checkpoint(ctx context.Context, caller auth.Caller) ([]byte, error) {
	if err := caller.Require(auth.Audit); err != nil {
		return nil, err
	}
	_, checkpoint, err := l.sealAll(ctx)
	return checkpoint, err
}

func (l *Log) hashes(ctx context.Context) tlog.HashReaderFunc {
	return func(indexes []int64) ([]tlog.Hash, error) { return l.store.Hashes(ctx, indexes) }
}

func (l *Log) frontier(ctx context.Context, size int64) (*frontier, error) {
	roots, err := l.store.Hashes(ctx, store.Frontier(size))
	if err != nil {
		return nil, fmt.Errorf("reading the audit tree: %w", err)
	}
	return &frontier{size: size, roots: roots}, nil
}
