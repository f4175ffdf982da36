package sim

import (
	"errors"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
)

// A Trouble is a way in which a device misbehaves.
type Trouble string

// The troubles. Each but Healthy is also the name of a flag.
const (
	Healthy     Trouble = ""
	Slow        Trouble = "slow"
	Offline     Trouble = "offline"
	Refusing    Trouble = "refusing"
	NoDownload  Trouble = "no-download"
	Lossy       Trouble = "lossy"
	Distrusting Trouble = "distrusting"
	Stale       Trouble = "stale"
	Reverting   Trouble = "reverting"
	Bricking    Trouble = "bricking"
)

// Troubles says what the devices with each trouble do.
var Troubles = map[Trouble]string{
	Slow:        "answer only after --delay",
	Offline:     "register once, and then never answer",
	Refusing:    "answer FAILURE",
	NoDownload:  "answer OK, but never download",
	Lossy:       "lose every second response, starting with the first",
	Distrusting: "report what they download as invalid (events 7002 and 5502)",
	Stale:       "download a certificate, but go on serving the old one",
	Reverting:   "come back from a firmware change on the old version",
	Bricking:    "never come back from a firmware change",
}

// deal gives each of n devices its trouble, in a seeded order.
func deal(n int, shares map[Trouble]float64, seed uint64) ([]Trouble, error) {
	troubles := make([]Trouble, n)
	dealt, sum := 0, 0.0
	for _, trouble := range slices.Sorted(maps.Keys(shares)) {
		if sum += shares[trouble]; sum > 1.000001 {
			return nil, errors.New("the troubled shares add up to more than the whole fleet")
		}
		for end := min(n, int(math.Round(sum*float64(n)))); dealt < end; dealt++ {
			troubles[dealt] = trouble
		}
	}
	rand.New(rand.NewPCG(seed, 0)).Shuffle(n, func(i, j int) { troubles[i], troubles[j] = troubles[j], troubles[i] })
	return troubles, nil
}
