package fleet

import "time"

// A Month is one of the calendar in UTC, such as 2027-03.
type Month string

const monthLayout = "2006-01"

// MonthOf returns the month that t is in.
func MonthOf(t time.Time) Month {
	year, month, _ := t.UTC().Date() // every write asks, and Format is slow
	digit := func(n int) byte { return '0' + byte(n%10) }
	return Month([]byte{digit(year / 1000), digit(year / 100), digit(year / 10), digit(year), '-', digit(int(month) / 10), digit(int(month))})
}

// Start returns when the month begins, or the zero time if it is malformed.
func (m Month) Start() time.Time {
	start, _ := time.Parse(monthLayout, string(m))
	return start
}
