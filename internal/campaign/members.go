package campaign

import (
	"bufio"
	"cmp"
	"context"
	"fmt"
	"hash/fnv"
	"io"
	"iter"
	"slices"
	"strings"
	"unique"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/store"
)

// A member is one line of a campaign's list.
type member struct {
	id fleet.DeviceID
	// version is the firmware to go back to, in a rollback.
	version string
}

// A candidate is a member that has no wave yet. There may be millions, so it is
// small, and shares no memory with the device's record.
type candidate struct {
	member
	model unique.Handle[string]
	seen  int64
	// rank is its place in the order at hand.
	rank uint64
}

func candidateOf(d *fleet.Device, version string) candidate {
	id := fleet.DeviceID(strings.Clone(string(d.ID)))
	return candidate{member: member{id, unique.Make(version).Value()}, model: unique.Make(d.Model), seen: d.LastSeen.UnixMicro(), rank: scatter(id)}
}

// scatter is a place for id that says nothing of its neighbours'.
func scatter(id fleet.DeviceID) uint64 {
	h := fnv.New64a()
	h.Write([]byte(id))
	rank := h.Sum64() * 0x9e3779b97f4a7c15 // or ids that differ in the last digit stay together
	return rank ^ rank>>29
}

func byRank(a, b candidate) int {
	return cmp.Or(cmp.Compare(a.rank, b.rank), cmp.Compare(a.id, b.id))
}

// arrange puts candidates in the order of their waves. The first takes from each
// model in turn the device that was seen last. The others are mixed, so that no
// wave is one street, or only the devices that are away.
func arrange(all []candidate, waves []Wave) {
	slices.SortFunc(all, func(a, b candidate) int { return cmp.Or(cmp.Compare(b.seen, a.seen), byRank(a, b)) })
	turns := map[unique.Handle[string]]uint64{}
	for i := range all {
		all[i].rank = turns[all[i].model]
		turns[all[i].model]++
	}
	slices.SortFunc(all, func(a, b candidate) int { return cmp.Or(cmp.Compare(a.rank, b.rank), cmp.Compare(b.seen, a.seen)) })

	shuffle(all[:waves[0].Size], 1)
	shuffle(all[waves[0].Size:], 1)
	for _, w := range waves {
		if w.Size > sample {
			shuffle(all[sample:w.Size], run)
		}
		all = all[w.Size:]
	}
}

// The early halt takes a wave's outcomes for independent, so each starts with a true
// sample. The rest goes in short runs of neighbouring ids, which share the store's pages.
const sample, run = 4096, 16

// shuffle keeps so many neighbours together.
func shuffle(some []candidate, together int) {
	if together > 1 {
		slices.SortFunc(some, func(a, b candidate) int { return cmp.Compare(a.id, b.id) })
	}
	for neighbours := range slices.Chunk(some, together) {
		rank := scatter(neighbours[0].id)
		for i := range neighbours {
			neighbours[i].rank = rank
		}
	}
	slices.SortFunc(some, byRank)
}

// members yields a campaign's members from a place in its list, each with the
// place of the next.
func (s *Service) members(ctx context.Context, c *Campaign, offset int64, failure *error) iter.Seq2[member, int64] {
	return func(yield func(member, int64) bool) {
		blob, err := s.Store.OpenBlob(ctx, store.Members, c.Members)
		if *failure = err; err != nil {
			return
		}
		defer blob.Close()
		if _, *failure = blob.Seek(offset, io.SeekStart); *failure != nil {
			return
		}
		lines := bufio.NewScanner(blob)
		for lines.Scan() {
			id, version, _ := strings.Cut(lines.Text(), " ")
			if offset += int64(len(lines.Bytes())) + 1; !yield(member{id: fleet.DeviceID(id), version: version}, offset) {
				return
			}
		}
		*failure = lines.Err()
	}
}

func listOf(members []candidate) io.Reader {
	var list strings.Builder
	for _, m := range members {
		fmt.Fprintf(&list, "%s %s\n", m.id, m.version)
	}
	return strings.NewReader(list.String())
}
