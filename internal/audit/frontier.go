package audit

import (
	"crypto/sha256"
	"math/bits"

	"golang.org/x/mod/sumdb/tlog"
)

// A frontier is all that is needed to extend a tree and to hash it: the roots of
// its complete subtrees, largest first, one for each bit that is set in its size.
type frontier struct {
	size  int64
	roots []tlog.Hash
}

// add appends a leaf to the tree, and to stored the hashes that this completes,
// in the order in which tlog numbers them.
func (f *frontier) add(hash tlog.Hash, stored []tlog.Hash) []tlog.Hash {
	stored = append(stored, hash)
	for range bits.TrailingZeros64(^uint64(f.size)) {
		last := len(f.roots) - 1
		hash, f.roots = tlog.NodeHash(f.roots[last], hash), f.roots[:last]
		stored = append(stored, hash)
	}
	f.size, f.roots = f.size+1, append(f.roots, hash)
	return stored
}

func (f *frontier) head() tlog.Tree {
	if f.size == 0 {
		return tlog.Tree{Hash: sha256.Sum256(nil)}
	}
	root := f.roots[len(f.roots)-1]
	for i := len(f.roots) - 2; i >= 0; i-- {
		root = tlog.NodeHash(f.roots[i], root)
	}
	return tlog.Tree{N: f.size, Hash: root}
}
