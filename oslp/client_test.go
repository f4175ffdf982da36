package oslp

import (
	"context"
	"errors"
	"net"
	"slices"
	"testing"
	"time"
)

// answerWith listens for one request and lets reply use the connection.
func answerWith(t *testing.T, reply func(net.Conn)) string {
	t.Helper()
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		conn, err := listener.Accept()
		if err != nil {
			return
		}
		defer conn.Close()
		if _, err := ReadEnvelope(conn); err == nil {
			reply(conn)
		}
	}()
	return listener.Addr().String()
}

func TestCallJudgesTheResponse(t *testing.T) {
	device, uid := newKey(), UID{'A', 'B', 1}
	good := must(Seal(device, uid, 0, certificateOK())).Bytes()
	send := func(wire []byte) func(net.Conn) { return func(c net.Conn) { _, _ = c.Write(wire) } }
	for name, tc := range map[string]struct {
		reply func(net.Conn)
		want  error
	}{
		"a few bytes at a time": {func(c net.Conn) {
			for piece := range slices.Chunk(good, 7) {
				_, _ = c.Write(piece)
				time.Sleep(time.Millisecond)
			}
		}, nil},
		"another key":     {send(must(Seal(newKey(), uid, 0, certificateOK())).Bytes()), ErrSignature},
		"another device":  {send(must(Seal(device, UID{9}, 0, certificateOK())).Bytes()), ErrMalformed},
		"another message": {send(must(Seal(device, uid, 0, certificateRequest())).Bytes()), ErrMalformed},
		"cut off":         {send(good[:payloadAt]), ErrMalformed},
		"closed":          {func(net.Conn) {}, ErrNoAnswer},
	} {
		t.Run(name, func(t *testing.T) {
			peer := Peer{Address: answerWith(t, tc.reply), UID: uid, Key: &device.PublicKey}
			_, receipt, err := (&Client{Key: newKey()}).Call(t.Context(), peer, 65535, certificateRequest())
			if !errors.Is(err, tc.want) {
				t.Fatalf("got %v, want %v", err, tc.want)
			}
			if err == nil && (Window{Sequence: 65535}).Check(receipt) != nil {
				t.Errorf("%+v is not fresh across the wrap", receipt)
			}
		})
	}
}

func TestCallGivesUpOnASilentPeer(t *testing.T) {
	peer := Peer{Address: answerWith(t, func(net.Conn) { <-t.Context().Done() })}
	_, _, err := (&Client{Key: newKey(), Timeout: 200 * time.Millisecond}).Call(t.Context(), peer, 1, certificateRequest())
	if !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("got %v, want a timeout", err)
	}
}

func TestStoppingServerFinishesItsExchanges(t *testing.T) {
	key := newKey()
	ctx, stop := context.WithCancel(t.Context())
	server := Server{Timeout: time.Hour, Handler: func(_ context.Context, _ net.Addr, e *Envelope) (*Envelope, error) {
		stop()
		return Seal(key, e.UID(), e.Sequence()+1, certificateOK())
	}}
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	stopped := make(chan error)
	go func() { stopped <- server.Serve(ctx, listener) }()
	idle := must(net.Dial("tcp", listener.Addr().String()))
	defer idle.Close()

	peer := Peer{Address: listener.Addr().String(), Key: &key.PublicKey}
	if _, _, err := (&Client{Key: key}).Call(t.Context(), peer, 1, certificateRequest()); err != nil {
		t.Errorf("the exchange under way failed: %v", err)
	}
	if err := <-stopped; err != nil { // and does not wait an hour for the idle caller
		t.Error(err)
	}
}
