package bolt

import (
	"bytes"
	"context"
	"strings"

	"go.etcd.io/bbolt"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
)

func (b *batch) saveCounts(tx *bbolt.Tx) error {
	bucket := counters.in(tx)
	for tally, n := range b.counts {
		if n == 0 {
			continue
		}
		key, value := []byte(under(tally.Organisation, under(tally.Group, tally.Name))), int64(n)
		if old := bucket.Get(key); old != nil {
			value += numberOf(old)
		}
		var err error
		if value == 0 {
			err = bucket.Delete(key)
		} else {
			err = bucket.Put(key, []byte(numberKey(value)))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// Counts implements [store.Reader].
func (s *Store) Counts(ctx context.Context, organisation fleet.Organisation) (fleet.Counts, error) {
	var prefix []byte
	if organisation != "" {
		prefix = []byte(under(organisation, ""))
	}
	return view(ctx, s, func(tx *bbolt.Tx) (fleet.Counts, error) {
		counts := fleet.Counts{}
		for key, value := range withPrefix(counters.in(tx), prefix) {
			group, name, _ := strings.Cut(string(key[bytes.IndexByte(key, 0)+1:]), "\x00")
			counts[fleet.Counter{Group: fleet.Group(group), Name: name}] += int(numberOf(value))
		}
		return counts, nil
	})
}
