package audit

import (
	"crypto"
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"golang.org/x/mod/sumdb/note"
	"golang.org/x/mod/sumdb/tlog"
)

const formatName = "lamplighter-audit/1"

// prefixEvery is how many records lie between two prefix lines, and so how
// closely the verifier can place a careful forgery.
const prefixEvery = 1000

// A header is the first line of a JSON Lines export.
type header struct {
	Format     string `json:"format"`
	Checkpoint string `json:"checkpoint"`
	// The export covers the records from From up to To.
	From int64 `json:"from"`
	To   int64 `json:"to"`
	// Frontier stands for the records before From, unless there is a Filter.
	Frontier []tlog.Hash `json:"frontier,omitempty"`
	Filter   Filter      `json:"filter,omitzero"`
}

// A line is any later one: a record, a prefix, or the end.
type line struct {
	Index  *int64          `json:"index,omitempty"`
	Record json.RawMessage `json:"record,omitempty"`
	Hash   *tlog.Hash      `json:"hash,omitempty"`
	// Prefix is the size of an earlier tree, which Proof ties to the checkpoint.
	Prefix int64 `json:"prefix,omitempty"`
	// Proof is of a prefix or, in a filtered export, of a record's inclusion.
	Proof []tlog.Hash `json:"proof,omitempty"`
	// End is a signed note with the digest of all the lines before it.
	End string `json:"end,omitempty"`
}

func endText(digest []byte) string { return fmt.Sprintf("%s export\n%x\n", formatName, digest) }

// checkpointText is a checkpoint as C2SP's tlog-checkpoint has it.
func checkpointText(origin string, tree tlog.Tree) string {
	return fmt.Sprintf("%s\n%d\n%s\n", origin, tree.N, tree.Hash)
}

var errOtherKey = errors.New("it is not signed with this key")

func openNote(signed []byte, key note.Verifier) (string, error) {
	n, err := note.Open(signed, note.VerifierList(key))
	if _, unknown := errors.AsType[*note.UnverifiedNoteError](err); unknown {
		return "", errOtherKey
	} else if err != nil {
		return "", err
	}
	return n.Text, nil
}

func openCheckpoint(signed []byte, key note.Verifier) (tree tlog.Tree, err error) {
	text, err := openNote(signed, key)
	if err != nil {
		return tree, err
	}
	if parts := strings.Split(text, "\n"); len(parts) == 4 {
		tree.N, _ = strconv.ParseInt(parts[1], 10, 64)
		tree.Hash, _ = tlog.ParseHash(parts[2])
	}
	if tree.N < 1 || text != checkpointText(key.Name(), tree) {
		return tree, errors.New("it is not a checkpoint")
	}
	return tree, nil
}

// A signer signs notes with a key from the keyring.
type signer struct {
	note.Verifier
	key    crypto.Signer
	public string
}

func newSigner(key crypto.Signer) (signer, error) {
	public, ok := key.Public().(ed25519.PublicKey)
	if !ok {
		return signer{}, errors.New("the audit key is not an Ed25519 key")
	}
	id := sha256.Sum256(public)
	text, err := note.NewEd25519VerifierKey(fmt.Sprintf("lamplighter/%x", id[:8]), public)
	if err != nil {
		return signer{}, err
	}
	verifier, err := note.NewVerifier(text)
	return signer{Verifier: verifier, key: key, public: text}, err
}

func (s signer) Sign(message []byte) ([]byte, error) { return s.key.Sign(nil, message, crypto.Hash(0)) }
