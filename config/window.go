package config

import (
	"cmp"
	"errors"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	_ "time/tzdata" // a machine without a zone database must not move the windows
)

// A Window is a span of the local clock, on some days of the week.
type Window struct {
	// Days are those on which it opens, indexed by [time.Weekday].
	Days [7]bool
	// From and Until count from midnight. If Until is not later, it is on the next day.
	From, Until time.Duration
}

// Contains reports whether the clock of t's own zone shows a time in the window.
// It follows the clock, so an hour that summer time skips is skipped, and one that
// is repeated counts twice.
func (w Window) Contains(t time.Time) bool {
	clock, today := time.Duration(t.Hour())*time.Hour+time.Duration(t.Minute())*time.Minute, t.Weekday()
	if w.From < w.Until {
		return w.Days[today] && w.From <= clock && clock < w.Until
	}
	return w.Days[today] && clock >= w.From || w.Days[(today+6)%7] && clock < w.Until
}

var (
	windowForm = regexp.MustCompile(`^(?:([a-z, -]+) )?([01]?\d|2[0-3]):([0-5]\d) ?- ?([01]?\d|2[0-4]):([0-5]\d)$`)
	dayNames   = []string{"sun", "mon", "tue", "wed", "thu", "fri", "sat"}
)

func window(s string) (w Window, _ error) {
	bad := errors.New(`want days and hours, such as "Mon-Fri 08:00-16:00" or "22:00-04:00"`)
	parts := windowForm.FindStringSubmatch(strings.ToLower(s))
	if parts == nil {
		return w, bad
	}
	clock := func(hours, minutes string) time.Duration {
		h, _ := strconv.Atoi(hours)
		m, _ := strconv.Atoi(minutes)
		return time.Duration(60*h+m) * time.Minute
	}
	if w.From, w.Until = clock(parts[2], parts[3]), clock(parts[4], parts[5]); w.From == w.Until || w.Until > day {
		return w, bad
	}
	for span := range strings.FieldsFuncSeq(cmp.Or(parts[1], "mon-sun"), func(r rune) bool { return r == ',' || r == ' ' }) {
		first, last, _ := strings.Cut(span, "-")
		from, to := slices.Index(dayNames, first), slices.Index(dayNames, cmp.Or(last, first))
		if from < 0 || to < 0 {
			return w, bad
		}
		for w.Days[from] = true; from != to; w.Days[from] = true {
			from = (from + 1) % 7
		}
	}
	return w, nil
}

func timeZone(s string) (*time.Location, error) {
	zone, err := time.LoadLocation(s)
	if err != nil || s == "" || s == "Local" {
		return nil, errors.New("want the name of a time zone, such as Europe/Amsterdam or UTC")
	}
	return zone, nil
}
