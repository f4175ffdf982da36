package oslp

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net"
	"sync"
	"time"
)

// acceptPause lets a passing shortage, usually of file descriptors, clear.
const acceptPause = 50 * time.Millisecond

// A Handler answers one request, which it must verify itself: only it knows the
// sender's key. If it returns an error the caller gets no answer, which is the
// protocol's only way to refuse a stranger.
type Handler func(ctx context.Context, remote net.Addr, request *Envelope) (*Envelope, error)

// A Server answers one request on each connection.
type Server struct {
	Handler Handler
	// Timeout bounds the whole life of a connection. Zero means 20 seconds.
	Timeout time.Duration
	// Refused, if set, is told of each request that was left unanswered. Anyone
	// who can connect can cause a call, so it must not log or store unboundedly.
	Refused func(remote net.Addr, err error)
}

// Serve answers connections until ctx ends or the listener is closed. Then it
// drops callers that have not sent a whole request, lets the other exchanges
// finish, and returns. The error is nil if ctx ended.
func (s *Server) Serve(ctx context.Context, listener net.Listener) error {
	defer context.AfterFunc(ctx, func() { _ = listener.Close() })()
	var exchanges sync.WaitGroup
	defer exchanges.Wait()
	for {
		conn, err := listener.Accept()
		switch {
		case err == nil:
			exchanges.Go(func() {
				defer conn.Close()
				if err := s.exchange(ctx, conn); err != nil && s.Refused != nil {
					s.Refused(conn.RemoteAddr(), err)
				}
			})
		case ctx.Err() != nil:
			return nil
		case errors.Is(err, net.ErrClosed):
			return err
		default:
			time.Sleep(acceptPause)
		}
	}
}

func (s *Server) exchange(ctx context.Context, conn net.Conn) error {
	deadline := time.Now().Add(cmp.Or(s.Timeout, defaultTimeout))
	if err := conn.SetDeadline(deadline); err != nil {
		return err
	}
	stop := interruptOn(ctx, conn)
	request, err := ReadEnvelope(conn)
	if interrupted := !stop(); interrupted || errors.Is(err, io.EOF) {
		return nil // we are stopping, or this was a port check: nothing was refused
	}
	if err != nil {
		return err
	}

	ctx, cancel := context.WithDeadline(context.WithoutCancel(ctx), deadline)
	defer cancel()
	response, err := s.Handler(ctx, conn.RemoteAddr(), request)
	if err != nil {
		return err
	}
	_, err = conn.Write(response.Bytes())
	return err
}
