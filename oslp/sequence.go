package oslp

import (
	"errors"
	"slices"
)

// WindowSize is how far a sequence number may be from the expected one, on
// either side.
const WindowSize = 6

// remembered is how many accepted messages a Window knows again. A window spans
// 13 numbers, and a response and an event report can share each of them.
const remembered = 32

// Reasons why a [Window] refuses a message.
var (
	ErrOutOfWindow = errors.New("sequence number out of window")
	ErrReplayed    = errors.New("replayed message")
)

// A Digest stands for the signed bytes of an envelope. The signature is left
// out, since anyone can turn one valid ECDSA signature into another. 64 bits
// suffice: only a verified message is compared, and a collision refuses it.
type Digest uint64

// A Receipt is the trace that a message leaves in a [Window].
type Receipt struct {
	Sequence uint16
	Digest   Digest
}

// InWindow reports whether got is within [WindowSize] of expected, counting
// modulo 65536.
func InWindow(got, expected uint16) bool {
	distance := int16(got - expected)
	return -WindowSize <= distance && distance <= WindowSize
}

// A Window is a platform's sequence state for one device. It is a plain value
// with exported fields, because it has to be stored to survive a restart.
//
// The protocol's window alone would let a recorded message be played again, so
// a Window also remembers the messages it accepted last.
type Window struct {
	// Sequence is the number for the platform's next request. The device's next
	// message is expected to carry Sequence+1.
	Sequence uint16
	// Seen holds the last accepted messages, oldest first.
	Seen []Digest
}

// Check returns [ErrReplayed] or [ErrOutOfWindow] if a verified message from
// the device must not be believed.
func (w Window) Check(r Receipt) error {
	switch {
	case slices.Contains(w.Seen, r.Digest):
		return ErrReplayed
	case !InWindow(r.Sequence, w.Sequence+1):
		return ErrOutOfWindow
	}
	return nil
}

// Accept returns the window that follows a message that passed [Window.Check].
// Accepting a registration's confirmation into a zero Window starts afresh.
func (w Window) Accept(r Receipt) Window {
	kept := w.Seen[max(0, len(w.Seen)-remembered+1):]
	return Window{Sequence: r.Sequence, Seen: append(slices.Clip(kept), r.Digest)}
}

// Skip returns the window to use after a response was refused as a replay. An
// honest device can repeat itself, when the same number meets the same answer;
// asked with the next number, it signs different bytes.
func (w Window) Skip() Window {
	w.Sequence++
	return w
}
