package campaign

import (
	"math"
	"strconv"
	"strings"

	"github.com/lamplighter-pki/lamplighter/internal/english"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
)

// DefaultWaves is the plan of a campaign that states none.
const DefaultWaves = "10,5%,100%"

const maxWaves = 20

// parseWaves turns cumulative counts and shares into the sizes of waves. They
// must not fall, except in the default, which has to suit a small fleet too. A wave
// that adds nobody is dropped.
func parseWaves(text string, members int) (waves []Wave, _ error) {
	bad := func(format string, args ...any) error {
		return problem.Invalid.Errorf("waves %q: "+format, append([]any{fleet.Remark(text)}, args...)...).In("waves").
			WithHint("give counts or shares, each including those before, such as %s", DefaultWaves)
	}
	last, through := map[bool]float64{}, 0
	for part := range strings.SplitSeq(text, ",") {
		number, isShare := strings.CutSuffix(strings.TrimSpace(part), "%")
		value, err := strconv.ParseFloat(number, 64)
		switch {
		case err != nil || !(value > 0) || value > 1e9 || isShare && value > 100 || !isShare && value != math.Trunc(value):
			return nil, bad("%q is not a count, or a share up to 100%%", fleet.Remark(part))
		case value <= last[isShare] || last[true] == 100:
			return nil, bad("they do not rise at %s", part)
		}
		if last[isShare] = value; isShare {
			value = math.Ceil(value*float64(members)/100 - 1e-9)
		}
		if end := min(int(value), members); end < through && text != DefaultWaves {
			return nil, bad("they do not rise at %s, which is %s", part, english.Count(end, "device"))
		} else if end > through {
			waves, through = append(waves, Wave{Size: end - through}), end
		}
	}
	if through < members {
		return nil, bad("they end at %d of the %d devices", through, members)
	} else if len(waves) > maxWaves {
		return nil, bad("there are more than %d", maxWaves)
	}
	return waves, nil
}
