package english

import (
	"testing"

	"github.com/lamplighter-pki/lamplighter/internal/testkit"
)

func TestCount(t *testing.T) {
	for n, want := range map[int]string{0: "0 jobs", 1: "1 job", 999: "999 jobs", 1001: "1,001 jobs", 20_000_030: "20,000,030 jobs"} {
		testkit.Equal(t, "text", Count(n, "job"), want)
	}
}
