package campaign

import (
	"fmt"
	"slices"
	"strconv"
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

func unseen(n int) []candidate {
	members := make([]candidate, n)
	for i := range members {
		members[i] = candidateOf(&fleet.Device{ID: fleet.DeviceID(fmt.Sprintf("%06d", i))}, "")
	}
	return members
}

func TestFirstWaveOfAFleetNeverSeenIsNotOneStreet(t *testing.T) {
	members := unseen(5000)
	arrange(members, []Wave{{Size: 10}, {Size: 4990}})
	thousands := map[fleet.DeviceID]bool{}
	for _, m := range members[:10] {
		thousands[m.id[:3]] = true
	}
	Equal(t, "it is from three of the five thousands", len(thousands) >= 3, true)
}

func TestOneBadDistrictHaltsALargeWaveOnlyAboveTheLimit(t *testing.T) {
	const size, limit = 100_000, 0.05
	members, order := unseen(size), make([]int, size)
	arrange(members, []Wave{{Size: size}})
	for i, m := range members {
		order[i] = Must(strconv.Atoi(string(m.id)))
	}
	haltsAfter := func(from, district int) int {
		failed := 0
		for reached, n := range order {
			if from <= n && n < from+district {
				failed++
			}
			if beyondChance(failed, reached+1, limit) {
				return reached + 1
			}
		}
		return size
	}
	for from := 0; from < size*9/10; from += 1000 {
		Equal(t, fmt.Sprint("devices sent to, with 3% bad from ", from), haltsAfter(from, size*3/100), size)
		Equal(t, fmt.Sprint("it halts early, with 10% bad from ", from), haltsAfter(from, size/10) < sample, true)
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
