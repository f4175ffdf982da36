package fleet

import "time"

// A Month is one of the calendar in UTC, such as 2027-03.
type Month string

const monthLayout = "2006-01"

// MonthOf returns the month that t is in.
func MonthOf(t time.Time) Month { return Month(t.UTC().Format(monthLayout)) }

// Start returns when the month begins, or the zero time if it is malformed.
func (m Month) Start() time.Time {
	start, _ := time.Parse(monthLayout, string(m))
	return start
}
