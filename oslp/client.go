package oslp

import (
	"bufio"
	"cmp"
	"context"
	"crypto"
	"crypto/ecdsa"
	"errors"
	"fmt"
	"io"
	"net"
	"time"
)

const defaultTimeout = 20 * time.Second

// Ways in which a call fails before there is an envelope to judge.
var (
	// ErrUnreachable means that no connection was made, so the peer saw nothing.
	ErrUnreachable = errors.New("no connection")
	// ErrNoAnswer means that the peer may or may not have acted on the request.
	ErrNoAnswer = errors.New("no answer")
)

// A Peer is the other end of a call.
type Peer struct {
	Address string           // host:port
	UID     UID              // the device's, whichever side the device is on
	Key     *ecdsa.PublicKey // verifies the peer's response
}

// A Client sends requests. It is safe for concurrent use, but a device keeps a
// single sequence number, so make one call to each device at a time.
type Client struct {
	// Key signs requests.
	Key crypto.Signer
	// Dial opens connections. If nil, a [net.Dialer] does.
	Dial func(ctx context.Context, network, address string) (net.Conn, error)
	// Timeout bounds a whole call. Zero means 20 seconds.
	Timeout time.Duration
}

// Call sends request and returns the response, once it has checked that the
// peer signed it, for this device, and that it answers this kind of request.
// Whether it is fresh is for the caller's [Window] to say, from the receipt.
func (c *Client) Call(ctx context.Context, peer Peer, sequence uint16, request *Message) (*Message, Receipt, error) {
	sent, err := Seal(c.Key, peer.UID, sequence, request)
	if err != nil {
		return nil, Receipt{}, err
	}
	received, err := c.roundTrip(ctx, peer.Address, sent)
	if err != nil {
		return nil, Receipt{}, err
	}
	if err := received.Verify(peer.Key); err != nil {
		return nil, Receipt{}, err
	}
	if received.UID() != peer.UID {
		return nil, Receipt{}, fmt.Errorf("%w: the response carries another device's UID", ErrMalformed)
	}
	response, err := received.Message()
	if err != nil {
		return nil, Receipt{}, err
	}
	if asked, got := fieldOf(request), fieldOf(response); got.Number() != asked.Number()+1 {
		return nil, Receipt{}, fmt.Errorf("%w: %s does not answer %s", ErrMalformed, got.Name(), asked.Name())
	}
	return response, received.Receipt(), nil
}

func (c *Client) roundTrip(ctx context.Context, address string, request *Envelope) (*Envelope, error) {
	ctx, cancel := context.WithTimeout(ctx, cmp.Or(c.Timeout, defaultTimeout))
	defer cancel()

	dial := c.Dial
	if dial == nil {
		dial = (&net.Dialer{KeepAlive: -1}).DialContext
	}
	conn, err := dial(ctx, "tcp", address)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrUnreachable, err)
	}
	defer conn.Close()
	defer interruptOn(ctx, conn)()

	if _, err := conn.Write(request.Bytes()); err != nil {
		return nil, fmt.Errorf("%w: %w", ErrNoAnswer, err)
	}
	response, err := ReadEnvelope(bufio.NewReaderSize(conn, 2*payloadAt)) // which takes most in one read
	switch {
	case err == nil:
		return response, nil
	case ctx.Err() != nil:
		return nil, fmt.Errorf("%w in time: %w", ErrNoAnswer, ctx.Err())
	case errors.Is(err, io.EOF):
		return nil, fmt.Errorf("%w: the peer closed the connection", ErrNoAnswer)
	case errors.Is(err, ErrMalformed), errors.Is(err, ErrTooLarge):
		return nil, err
	}
	return nil, fmt.Errorf("%w: %w", ErrNoAnswer, err)
}

// interruptOn makes I/O on conn fail once ctx ends, until stop is called.
func interruptOn(ctx context.Context, conn net.Conn) (stop func() bool) {
	return context.AfterFunc(ctx, func() { _ = conn.SetDeadline(time.Unix(1, 0)) })
}
