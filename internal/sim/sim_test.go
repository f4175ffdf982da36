package sim

import (
	"context"
	"errors"
	"net"
	"testing"

	"github.com/lamplighter-pki/lamplighter/internal/testkit"
)

func TestDownloadsStayOnLoopbackUnlessAHostIsNamed(t *testing.T) {
	for address, want := range map[string]string{
		"127.0.0.1:80": "127.0.0.1:80", "localhost:81": "127.0.0.1:81", "named.example:80": "named.example:80",
		"cert-server:80": "", "10.0.0.1:80": "", "0.0.0.0:80": "",
	} {
		dialled := ""
		_, err := onlyTo([]string{"named.example"}, func(_ context.Context, _, address string) (net.Conn, error) {
			dialled = address
			return nil, net.ErrClosed
		})(t.Context(), "tcp", address)
		if dialled != want || errors.Is(err, errForeignHost) != (want == "") {
			t.Errorf("%s: dialled %q with error %v, want %q", address, dialled, err, want)
		}
	}
}

func TestSharesAreExact(t *testing.T) {
	counts := map[Trouble]int{}
	for _, trouble := range testkit.Must(deal(200, map[Trouble]float64{Slow: 0.1, Offline: 0.025}, 1)) {
		counts[trouble]++
	}
	testkit.Equal(t, "troubles", counts, map[Trouble]int{Healthy: 175, Slow: 20, Offline: 5})
	_, err := deal(10, map[Trouble]float64{Slow: 0.6, Lossy: 0.6}, 1)
	testkit.ErrorSays(t, err, "more than the whole fleet")
}
