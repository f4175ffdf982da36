// Package english writes figures for people to read.
package english

import (
	"fmt"
	"strconv"
)

// Number returns n with its thousands set apart, as in 10,000.
func Number(n int) string {
	if n < 1000 {
		return strconv.Itoa(n)
	}
	return fmt.Sprintf("%s,%03d", Number(n/1000), n%1000)
}

// Count returns n and a regular noun that agrees with it, as in "1 device" and "2 devices".
func Count[N int | int64](n N, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return Number(int(n)) + " " + noun
}
