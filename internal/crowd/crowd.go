// Package crowd keeps a listener usable while strangers crowd it.
package crowd

import (
	"container/list"
	"net"
	"net/netip"
	"sync"

	"golang.org/x/time/rate"

	"github.com/lamplighter-pki/lamplighter/internal/loop"
	"github.com/lamplighter-pki/lamplighter/internal/netguard"
)

const (
	// A source may use this many seconds of its rate at once.
	burstSeconds = 10
	// maxSources bounds the rates that are remembered. A full table starts afresh.
	maxSources = 100_000
)

// Limits are those of one listener.
type Limits struct {
	Connections int
	// Rate caps the connections that one source opens in a second, unless it is zero.
	// Loopback is exempt: it is a proxy, or the simulator.
	Rate int
}

// Limit returns a listener that never makes a newcomer wait. When it is full, the
// source with the most connections loses the one that was answered longest ago.
// Reading does not count, so dribbling keeps nobody in.
func Limit(inner net.Listener, limits Limits) net.Listener {
	return &listener{Listener: inner, limits: limits, open: map[netip.Prefix]*list.List{}, rates: map[netip.Prefix]*rate.Limiter{}}
}

type listener struct {
	net.Listener
	limits Limits

	mu    sync.Mutex
	count int
	open  map[netip.Prefix]*list.List // of *conn, the longest unanswered first
	rates map[netip.Prefix]*rate.Limiter
}

func (l *listener) Accept() (net.Conn, error) {
	for {
		inner, err := l.Listener.Accept()
		if err != nil {
			return nil, err
		}
		c := &conn{Conn: inner, listener: l, source: netguard.Neighbourhood(netguard.Source(inner.RemoteAddr().String()))}
		loser := l.admit(c)
		if loser != nil {
			_ = loser.Close()
		}
		if loser != c {
			return c, nil
		}
	}
}

// admit returns the connection that has to go, if one has. It may be c itself.
func (l *listener) admit(c *conn) (loser *conn) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.withinRate(c.source) {
		return c
	}
	if l.count >= l.limits.Connections {
		var largest *list.List
		for _, open := range l.open {
			if largest == nil || open.Len() > largest.Len() {
				largest = open
			}
		}
		loser = largest.Front().Value.(*conn)
	}
	if l.open[c.source] == nil {
		l.open[c.source] = list.New()
	}
	c.place = l.open[c.source].PushBack(c)
	l.count++
	return loser
}

func (l *listener) withinRate(source netip.Prefix) bool {
	if l.limits.Rate == 0 || source.Addr().IsLoopback() || source.Addr().IsUnspecified() { // as ::1 is, once cut to a /64
		return true
	}
	if l.rates[source] == nil {
		if len(l.rates) >= maxSources {
			clear(l.rates)
		}
		l.rates[source] = rate.NewLimiter(rate.Limit(l.limits.Rate), l.limits.Rate*burstSeconds)
	}
	return l.rates[source].Allow()
}

type conn struct {
	net.Conn
	listener *listener
	source   netip.Prefix
	place    *list.Element // nil once it is closed
}

// RemoteAddr is the first thing that net/http asks on a connection's own goroutine,
// and so the place to give that its stack.
func (c *conn) RemoteAddr() net.Addr {
	loop.GrowStack()
	return c.Conn.RemoteAddr()
}

func (c *conn) Write(p []byte) (int, error) {
	c.listener.mu.Lock()
	if c.place != nil {
		c.listener.open[c.source].MoveToBack(c.place)
	}
	c.listener.mu.Unlock()
	return c.Conn.Write(p)
}

func (c *conn) Close() error {
	l := c.listener
	l.mu.Lock()
	if open := l.open[c.source]; c.place != nil {
		if open.Remove(c.place); open.Len() == 0 {
			delete(l.open, c.source)
		}
		c.place = nil
		l.count--
	}
	l.mu.Unlock()
	return c.Conn.Close()
}
