package audit

import (
	"bufio"
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"hash"
	"io"
	"math/bits"
	"strings"

	"golang.org/x/mod/sumdb/note"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/lamplighter-pki/lamplighter/internal/datadir"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
)

const maxLine = 1 << 20

// A Finding is what a verified export proves.
type Finding struct {
	Log     string `json:"log"`
	LogSize int64  `json:"log_size"`
	Records int64  `json:"records"`
	// Complete says that no record from From up to To is left out.
	Complete bool   `json:"complete"`
	From     int64  `json:"from"`
	To       int64  `json:"to"`
	Filter   Filter `json:"filter,omitzero"`
	// Extends is the size of the saved checkpoint, from which the log has only grown.
	Extends int64 `json:"extends,omitempty"`
}

// A PublicKey verifies one log.
type PublicKey struct{ note.Verifier }

// ParsePublicKey reads the content of audit.pub.
func ParsePublicKey(text []byte) (PublicKey, error) {
	verifier, err := note.NewVerifier(strings.TrimSpace(strings.TrimPrefix(string(text), "\ufeff")))
	if err != nil {
		return PublicKey{}, problem.Invalid.Errorf("this is not an audit key").WithHint("the key is audit.pub, in the service's data folder")
	}
	return PublicKey{verifier}, nil
}

// KeyIn returns the key in a data folder.
func KeyIn(dir datadir.Dir) (PublicKey, error) {
	text, err := dir.Read(datadir.AuditKey)
	if err != nil {
		return PublicKey{}, problem.NotFound.Errorf("reading the audit key: %w", err).WithHint("serve writes it when it starts")
	}
	return ParsePublicKey(text)
}

// ReadCheckpoint returns the signed checkpoint in a file that is one, or that is
// an export.
func ReadCheckpoint(file io.Reader) ([]byte, error) {
	start, err := io.ReadAll(io.LimitReader(file, 64<<10))
	first, _, _ := bytes.Cut(start, []byte("\n"))
	if h := (header{}); json.Unmarshal(first, &h) == nil {
		return []byte(h.Checkpoint), err
	}
	return append(bytes.TrimSpace(bytes.ReplaceAll(start, []byte("\r\n"), []byte("\n"))), '\n'), err
}

// A verification is one pass over an export, in constant memory.
type verification struct {
	key    PublicKey
	number int // of the line at hand
	digest hash.Hash

	header header
	signed tlog.Tree
	saved  tlog.Tree
	// tree is rebuilt from the records of an unfiltered export. It matched the
	// checkpoint last at provedTo, on provedLine.
	tree       *frontier
	provedTo   int64
	provedLine int
	next       int64 // the least index that the next record may have

	finding Finding
	ended   bool
}

// Verify checks a JSON Lines export against the log's key. If saved is not nil,
// it also checks that the log has only grown since that checkpoint.
func Verify(export io.Reader, key PublicKey, saved []byte) (Finding, error) {
	v := verification{key: key, digest: sha256.New()}
	if saved != nil {
		var err error
		if v.saved, err = openCheckpoint(saved, key); err != nil {
			return Finding{}, fmt.Errorf("the saved checkpoint: %w", err)
		}
	}
	lines := bufio.NewScanner(export)
	lines.Buffer(nil, maxLine)
	for lines.Scan() {
		v.number++
		if err := v.take(lines.Bytes()); err != nil {
			return Finding{}, fmt.Errorf("line %d: %w", v.number, err)
		}
		v.digest.Write(lines.Bytes())
		v.digest.Write([]byte{'\n'})
	}
	switch {
	case lines.Err() != nil:
		return Finding{}, fmt.Errorf("line %d: %w", v.number+1, lines.Err())
	case v.number == 0:
		return Finding{}, errors.New("line 1: the file is empty")
	case !v.ended:
		return Finding{}, fmt.Errorf("line %d: the file is cut off after this line, without its signed end", v.number)
	case v.saved.N > 0 && v.finding.Extends == 0:
		return Finding{}, problem.Invalid.Errorf("nothing in this export ties it to the saved checkpoint of %d records", v.saved.N).
			WithHint("give the same --checkpoint to audit export, or export the whole log")
	}
	return v.finding, nil
}

func (v *verification) take(text []byte) error {
	if v.number == 1 {
		return v.begin(text)
	}
	var l line
	if v.ended {
		return errors.New("there is more after the signed end")
	} else if err := json.Unmarshal(text, &l); err != nil {
		return fmt.Errorf("it is damaged or cut off: %w", err)
	}
	switch {
	case l.Index != nil && v.tree != nil:
		return v.recordOfAll(l)
	case l.Index != nil:
		return v.selectedRecord(l)
	case l.Prefix > 0:
		return v.prefix(l)
	case l.End != "":
		return v.end(l, text)
	}
	return errors.New("it is not a line of an export")
}

func (v *verification) begin(text []byte) (err error) {
	h := &v.header
	if json.Unmarshal(text, h) != nil || h.Format != formatName {
		return problem.Invalid.Errorf("this is not the header of a %s export", formatName).WithHint("only --format jsonl can be verified")
	}
	if v.signed, err = openCheckpoint([]byte(h.Checkpoint), v.key); err != nil {
		return fmt.Errorf("the export's checkpoint: %w", err)
	}
	if v.saved.N > v.signed.N {
		return fmt.Errorf("the log has %d records here, but had %d at the saved checkpoint: it was cut short, or this export is the older", v.signed.N, v.saved.N)
	}
	complete := h.Filter.selectsAll()
	if h.From < 0 || h.From >= h.To || h.To > v.signed.N || complete && len(h.Frontier) != bits.OnesCount64(uint64(h.From)) {
		return errors.New("the header's range does not fit its checkpoint")
	}
	v.next = h.From
	v.finding = Finding{Log: v.key.Name(), LogSize: v.signed.N, Complete: complete, From: h.From, To: h.To, Filter: h.Filter}
	if err := v.compareSaved(v.signed); err != nil || !complete {
		return err
	}
	v.tree, v.provedTo, v.provedLine = &frontier{size: h.From, roots: h.Frontier}, h.From, 1
	return v.compareSaved(v.tree.head())
}

var errRewritten = errors.New("the log was rewritten since the saved checkpoint")

// compareSaved checks a tree against the saved checkpoint, if it has its size.
func (v *verification) compareSaved(tree tlog.Tree) error {
	if tree.N != v.saved.N || tree.N == 0 {
		return nil
	}
	return v.extends(tree == v.saved)
}

func (v *verification) extends(holds bool) error {
	if !holds {
		return fmt.Errorf("%w: its first %d records are not the same", errRewritten, v.saved.N)
	}
	v.finding.Extends = v.saved.N
	return nil
}

func (v *verification) recordOfAll(l line) error {
	if *l.Index != v.next || v.next >= v.header.To {
		return fmt.Errorf("record %d stands where %s should: a record was removed, inserted or moved", *l.Index, v.expected())
	}
	hash := tlog.RecordHash(l.Record)
	if l.Hash == nil || *l.Hash != hash {
		return fmt.Errorf("record %d was changed", *l.Index)
	}
	var scratch [64]tlog.Hash
	v.tree.add(hash, scratch[:0])
	v.next, v.finding.Records = v.next+1, v.finding.Records+1
	if v.next == v.saved.N {
		return v.compareSaved(v.tree.head())
	}
	return nil
}

func (v *verification) expected() string {
	if v.next == v.header.To {
		return "the end"
	}
	return fmt.Sprint("record ", v.next)
}

func (v *verification) selectedRecord(l line) error {
	if *l.Index < v.next || *l.Index >= v.header.To {
		return fmt.Errorf("record %d is out of order", *l.Index)
	}
	if tlog.CheckRecord(l.Proof, v.signed.N, v.signed.Hash, *l.Index, tlog.RecordHash(l.Record)) != nil {
		return fmt.Errorf("record %d was changed: its proof does not lead to the checkpoint", *l.Index)
	}
	v.next, v.finding.Records = *l.Index+1, v.finding.Records+1
	return nil
}

func (v *verification) prefix(l line) error {
	leads := func(earlier tlog.Tree) bool {
		return tlog.CheckTree(l.Proof, v.signed.N, v.signed.Hash, earlier.N, earlier.Hash) == nil
	}
	switch {
	case v.tree != nil && l.Prefix > v.header.From:
		if l.Prefix != v.next {
			return fmt.Errorf("a proof stands where %s should: a record was removed, inserted or moved", v.expected())
		}
		return v.proved(leads(v.tree.head()))
	case l.Prefix == v.saved.N:
		return v.extends(leads(v.saved))
	}
	return nil // for a checkpoint that we were not given
}

func (v *verification) proved(holds bool) error {
	if !holds {
		return fmt.Errorf("the records from %d to %d, after line %d, do not lead to the checkpoint: one was changed", v.provedTo, v.next-1, v.provedLine)
	}
	v.provedTo, v.provedLine = v.next, v.number
	return nil
}

func (v *verification) end(l line, whole []byte) error {
	// This line is outside the digest, so nothing may ride along in it.
	if exact, _ := json.Marshal(line{End: l.End}); !bytes.Equal(whole, exact) {
		return errors.New("the last line holds more than the signed end")
	}
	if v.tree != nil && v.next != v.header.To {
		return fmt.Errorf("the end stands where %s should: records were removed", v.expected())
	}
	if v.tree != nil && v.provedTo != v.next {
		if err := v.proved(v.tree.head() == v.signed); err != nil {
			return err
		}
	}
	// The tree proves the records. This proves that the range and the selection
	// are those that the service wrote.
	text, err := openNote([]byte(l.End), v.key)
	if err != nil {
		return fmt.Errorf("the export's end: %w", err)
	}
	if v.ended = true; text != endText(v.digest.Sum(nil)) {
		return errors.New("the lines before this one are not those that were exported: one was removed, added or changed")
	}
	return nil
}
