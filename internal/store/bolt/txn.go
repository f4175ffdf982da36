package bolt

import (
	"slices"
	"time"

	"go.etcd.io/bbolt"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/store/record"
	"github.com/lamplighter-pki/lamplighter/oslp"
)

// A txn is one write within a commit. It reads the file directly, but holds its
// own changes back, so that it can fail without disturbing the others.
type txn struct {
	tx      *bbolt.Tx
	cursors [bucketCount]*bbolt.Cursor
	now     time.Time
	uids    map[oslp.UID]bool // those it has given an owner
	buffers
}

// buffers serve one commit after another, since most of what a write would
// allocate is of no use once it is on disk.
type buffers struct {
	changes        []row
	records        []fleet.Record
	added, removed []fleet.Tally

	// before and after are the rows of the dossier in hand.
	before, after []row
	// encoded holds the records of the whole commit: bbolt does not copy a value.
	encoded []byte
	key     []byte
}

// The buffers of a larger commit than this are not kept.
const maxSpareBytes, maxSpareRows = 4 << 20, 8192

// A row is a key and its value. Among changes, a nil value deletes the key.
type row struct {
	bucket bucket
	key    string
	value  []byte
}

// present is the value of an index row, whose key says all.
var present = []byte{}

func (t *txn) reset(now time.Time) {
	t.now, t.uids = now, nil
	t.changes, t.records, t.added, t.removed = t.changes[:0], t.records[:0], t.added[:0], t.removed[:0]
}

// spare returns the buffers for the next commit, once this one has ended.
func (t *txn) spare() buffers {
	if cap(t.encoded) > maxSpareBytes || cap(t.changes) > maxSpareRows {
		return buffers{}
	}
	t.encoded = t.encoded[:0]
	return t.buffers
}

// cursor returns the one that all lookups in b share.
func (t *txn) cursor(b bucket) *bbolt.Cursor {
	if t.cursors[b] == nil {
		opened := b.in(t.tx)
		if t.cursors[b] = opened.Cursor(); layout[b].appends {
			opened.FillPercent = 1
		}
	}
	return t.cursors[b]
}

func (t *txn) bucket(b bucket) *bbolt.Bucket { return t.cursor(b).Bucket() }

// get returns nil if there is no such key.
func (t *txn) get(b bucket, key string) []byte {
	if found, value := t.cursor(b).Seek([]byte(key)); string(found) == key {
		return value
	}
	return nil
}

func (t *txn) put(b bucket, key string, value []byte) {
	t.changes = append(t.changes, row{b, key, value})
}

func (t *txn) apply(c row) error {
	if c.value != nil {
		t.key = append(t.key[:0], c.key...) // which bbolt does copy
		return t.bucket(c.bucket).Put(t.key, c.value)
	} else if t.get(c.bucket, c.key) != nil {
		return t.cursor(c.bucket).Delete()
	}
	return nil
}

// encode returns a record that lasts as long as the commit.
func encode[T any](t *txn, form record.Form[T], value *T) []byte {
	start := len(t.encoded)
	t.encoded = form.Append(t.encoded, value)
	return slices.Clip(t.encoded[start:])
}
