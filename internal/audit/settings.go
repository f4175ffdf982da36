package audit

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/store"
)

// NoteStart records that the service has started, and each setting that differs
// from the start before.
func (l *Log) NoteStart(ctx context.Context, settings map[string]string) error {
	return store.NewTable[string](l.store, "settings").Update(ctx, func(s *store.Shelf[string]) error {
		s.Record(fleet.System, fleet.Record{Action: fleet.ServerStarted})
		either := maps.Clone(s.Documents)
		maps.Copy(either, settings)
		for _, key := range slices.Sorted(maps.Keys(either)) {
			if was, is := s.Documents[key], settings[key]; was != is {
				const unset = "the default"
				s.Record(fleet.System, fleet.Record{Action: fleet.SettingChanged, Detail: fmt.Sprintf("%s is %s, was %s", key, cmp.Or(is, unset), cmp.Or(was, unset))})
			}
		}
		s.Documents = settings
		return nil
	})
}
