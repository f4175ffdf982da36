package netguard

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"testing"
)

func TestDialsOnlyInsideTheNetworks(t *testing.T) {
	names := map[string][]netip.Addr{
		"inside.example":  {netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("::ffff:10.1.2.3")},
		"outside.example": {netip.MustParseAddr("192.0.2.1")},
	}
	for _, tc := range []struct{ network, address, dialled string }{
		{"10.0.0.0/8", "10.1.2.3:12122", "10.1.2.3:12122"},
		{"10.0.0.0/8", "inside.example:1", "10.1.2.3:1"},
		{"10.0.0.0/8", "outside.example:1", ""},
		{"10.0.0.0/8", "192.0.2.1:1", ""},
		{"10.0.0.0/8", "127.0.0.1:1", ""},
		{"::/0", "[::ffff:192.0.2.1]:1", ""},
		{"::/0", "[fe80::1]:1", ""},
		{"0.0.0.0/0", "169.254.1.1:80", ""},
		{"0.0.0.0/0", "0.0.0.0:1", ""},
		{"0.0.0.0/0", "224.0.0.1:1", ""},
	} {
		dialled := ""
		_, err := Dialer{
			Networks: []netip.Prefix{netip.MustParsePrefix(tc.network)},
			Lookup:   func(_ context.Context, _, host string) ([]netip.Addr, error) { return names[host], nil },
			Dial: func(_ context.Context, _, address string) (net.Conn, error) {
				dialled = address
				return nil, net.ErrClosed
			},
		}.DialContext(t.Context(), "tcp", tc.address)
		if dialled != tc.dialled || errors.Is(err, ErrNotAllowed) != (tc.dialled == "") {
			t.Errorf("%s in %s: dialled %q with error %v, want %q", tc.address, tc.network, dialled, err, tc.dialled)
		}
	}
}
