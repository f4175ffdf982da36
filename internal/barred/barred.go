// Package barred is the list of compromised keys. Nothing is ever taken off it.
package barred

import (
	"context"
	"crypto/sha256"
	"fmt"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/store"
)

// A Bar is one compromised key, and who said so.
type Bar struct {
	Key fleet.PublicKey
	By  fleet.Actor
}

type entry struct {
	Key []byte      `json:"key"`
	By  fleet.Actor `json:"by"`
}

// A List is the barred keys of one store.
type List struct {
	// A key goes into unspread first, and leaves it once it is in all and has been
	// applied to every device and certificate.
	all, unspread store.Table[entry]
}

// In returns the list in s.
func In(s store.Store) List {
	return List{store.NewTable[entry](s, "barred-keys"), store.NewTable[entry](s, "barred-keys-unspread")}
}

func nameOf(key fleet.PublicKey) string { return fmt.Sprintf("%x", sha256.Sum256([]byte(key))) }

// Add bars keys.
func (l List) Add(ctx context.Context, by fleet.Actor, organisation fleet.Organisation, keys ...fleet.PublicKey) error {
	return l.unspread.Update(ctx, func(s *store.Shelf[entry]) error {
		for _, key := range keys {
			if _, known := s.Documents[nameOf(key)]; !known {
				s.Documents[nameOf(key)] = entry{[]byte(key), by}
				s.Record(by, fleet.Record{Action: fleet.KeyBarred, Organisation: organisation, Detail: "SHA-256 " + nameOf(key)})
			}
		}
		return nil
	})
}

// Unspread returns the bars that have yet to be applied throughout.
func (l List) Unspread(ctx context.Context) (bars []Bar, _ error) {
	entries, err := l.unspread.Read(ctx)
	for _, e := range entries {
		bars = append(bars, Bar{fleet.PublicKey(e.Key), e.By})
	}
	return bars, err
}

// MarkSpread notes that bars have been applied.
func (l List) MarkSpread(ctx context.Context, bars []Bar) error {
	for _, bar := range bars {
		name := nameOf(bar.Key)
		err := l.all.Update(ctx, func(s *store.Shelf[entry]) error {
			s.Documents[name] = entry{[]byte(bar.Key), bar.By}
			return nil
		}, name)
		if err == nil {
			err = l.unspread.Update(ctx, func(s *store.Shelf[entry]) error {
				delete(s.Documents, name)
				return nil
			}, name)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// A Set is the barred keys at one moment.
type Set map[fleet.PublicKey]bool

// Load returns the keys that are barred now.
func (l List) Load(ctx context.Context) (Set, error) {
	set := Set{}
	for _, table := range []store.Table[entry]{l.unspread, l.all} { // in this order, so that none slips between them
		entries, err := table.Read(ctx)
		if err != nil {
			return nil, err
		}
		for _, e := range entries {
			set[fleet.PublicKey(e.Key)] = true
		}
	}
	return set, nil
}
