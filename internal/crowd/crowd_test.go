package crowd_test

import (
	"net"
	"net/netip"
	"testing"

	"github.com/lamplighter-pki/lamplighter/internal/crowd"
	. "github.com/lamplighter-pki/lamplighter/internal/testkit"
)

// A caller is a connection from any address, which loopback cannot give.
type caller struct {
	net.Conn
	from   string
	closed bool
}

func (c *caller) RemoteAddr() net.Addr {
	return net.TCPAddrFromAddrPort(netip.AddrPortFrom(netip.MustParseAddr(c.from), 1))
}

func (c *caller) Write(p []byte) (int, error) { return len(p), nil }

func (c *caller) Close() error {
	c.closed = true
	return nil
}

type queue struct {
	net.Listener
	waiting []*caller
}

func (q *queue) Accept() (net.Conn, error) {
	if len(q.waiting) == 0 {
		return nil, net.ErrClosed
	}
	next := q.waiting[0]
	q.waiting = q.waiting[1:]
	return next, nil
}

func TestTheLargestSourceLosesItsLongestUnanswered(t *testing.T) {
	callers := []*caller{{from: "10.0.0.1"}, {from: "10.0.0.2"}, {from: "10.0.0.2"}, {from: "10.0.0.3"}}
	l := crowd.Limit(&queue{waiting: callers}, crowd.Limits{Connections: 3})
	Must(l.Accept())
	answered := Must(l.Accept())
	Must(l.Accept())
	Must(answered.Write(nil))
	Must(l.Accept())
	Equal(t, "closed", []bool{callers[0].closed, callers[1].closed, callers[2].closed, callers[3].closed}, []bool{false, false, true, false})
}

func TestASourceOverItsRateIsDroppedAlone(t *testing.T) {
	for from, limited := range map[string]bool{"10.0.0.1": true, "127.0.0.1": false, "::1": false} {
		var callers []*caller
		for range 1000 {
			callers = append(callers, &caller{from: from})
		}
		other := &caller{from: "10.0.0.2"}
		l := crowd.Limit(&queue{waiting: append(callers, other)}, crowd.Limits{Connections: 2000, Rate: 1})
		for err := error(nil); err == nil; {
			_, err = l.Accept()
		}
		Equal(t, from, []bool{callers[9].closed, callers[999].closed, other.closed}, []bool{false, limited, false})
	}
}
