package campaign

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	. "github.com/lamplighter-pki/lamplighter/internal/testkit"
)

func TestWaves(t *testing.T) {
	for text, want := range map[string]string{"10,5%,100%": "[10 40 950]", "100%": "[1000]", "1, 0.05%, 5000": "[1 999]", "1%,500,100%": "[10 490 500]"} {
		var sizes []int
		for _, w := range Must(parseWaves(text, 1000)) {
			sizes = append(sizes, w.Size)
		}
		Equal(t, text, fmt.Sprint(sizes), want)
	}
	for text, want := range map[string]string{
		"50%,10%,100%": "do not rise", "10,10,100%": "do not rise", "50%,10,100%": "do not rise", "100%,10": "do not rise", "10,50%": "end at 500 of the 1000",
		"0,100%": "not a count", "1.5,100%": "not a count", "101%": "not a count", "NaN": "not a count", "": "not a count",
	} {
		_, err := parseWaves(text, 1000)
		ErrorSays(t, err, want)
	}
}

func TestFirstWaveSpreadsOverModelsAndPrefersDevicesSeenLately(t *testing.T) {
	var members []candidate
	for i := range 100 {
		model := map[bool]string{true: "rare", false: "common"}[i < 2]
		members = append(members, candidateOf(&fleet.Device{ID: fleet.DeviceID(fmt.Sprint(i)), Model: model, LastSeen: time.Unix(int64(i), 0)}, ""))
	}
	arrange(members, []Wave{{Size: 5}, {Size: 95}})
	first := []fleet.DeviceID{members[0].id, members[1].id, members[2].id, members[3].id, members[4].id}
	slices.Sort(first)
	Equal(t, "the first wave", first, []fleet.DeviceID{"0", "1", "97", "98", "99"})
}

func TestAnyStretchOfALargeWaveIsAFairSample(t *testing.T) {
	const size, stretch, districts = 100_000, 4000, 5
	members := make([]candidate, size)
	for i := range members {
		members[i] = candidateOf(&fleet.Device{ID: fleet.DeviceID(fmt.Sprintf("%d-%06d", i*districts/size, i)), LastSeen: time.Unix(int64(i), 0)}, "")
	}
	arrange(members, []Wave{{Size: size}})
	for part := range slices.Chunk(members, stretch) {
		var from [districts]int
		for _, m := range part {
			from[m.id[0]-'0']++
		}
		if fair := stretch / districts; slices.Min(from[:]) < fair/3 || slices.Max(from[:]) > fair*2 {
			t.Errorf("a stretch has %v members from each district", from)
		}
	}
}

func TestVerdict(t *testing.T) {
	for _, tc := range []struct {
		size  int
		score fleet.Score
		halts bool
	}{
		{10, fleet.Score{fleet.Bad: 1}, true},
		{100, fleet.Score{fleet.Bad: 5, fleet.Good: 95}, false},
		{100, fleet.Score{fleet.Bad: 5, fleet.Good: 75, fleet.Absent: 20}, true},
		{9000, fleet.Score{fleet.Bad: 2, fleet.Good: 10}, false}, // chance
		{9000, fleet.Score{fleet.Bad: 10, fleet.Good: 10}, true},
	} {
		c := Campaign{Waves: []Wave{{Size: tc.size}}, HaltAbove: 0.05}
		Equal(t, fmt.Sprint(tc), c.verdict([]fleet.Score{tc.score}) != "", tc.halts)
	}
}

func FuzzWaves(f *testing.F) {
	f.Add(DefaultWaves, uint16(300))
	f.Fuzz(func(t *testing.T, text string, members uint16) {
		if waves, err := parseWaves(text, int(members)); err == nil {
			Equal(t, "members", (&Campaign{Waves: waves}).Size(), int(members))
		}
	})
}
