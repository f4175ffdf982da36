package oslp

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
)

// Where each part of an envelope starts. The signature comes first, and covers
// all that follows it.
const (
	sequenceAt = 128
	uidAt      = 130
	lengthAt   = 142
	payloadAt  = 144
)

// maxPayload is several times the largest real message, a full event report.
// The length field alone would let any caller make us hold 64 KiB.
const maxPayload = 4096

// Reasons to refuse an envelope, for use with [errors.Is].
var (
	ErrMalformed = errors.New("malformed envelope")
	ErrTooLarge  = errors.New("oversized envelope")
	ErrSignature = errors.New("bad signature")
)

// A UID identifies a device on the wire: two bytes for the manufacturer and ten
// for the device, all of any value.
type UID [12]byte

// An Envelope is one signed message, kept as the bytes that travel. Nothing
// read from it can be trusted until [Envelope.Verify] has passed.
type Envelope struct {
	wire   []byte
	digest [sha256.Size]byte // of the signed part
}

// Seal signs m with key, which must be an ECDSA P-256 key.
func Seal(key crypto.Signer, uid UID, sequence uint16, m *Message) (*Envelope, error) {
	if err := checkKey(key.Public()); err != nil {
		return nil, err
	}
	if fieldOf(m) == nil {
		return nil, fmt.Errorf("%w: a message holds exactly one request or response", ErrMalformed)
	}
	wire, err := proto.MarshalOptions{}.MarshalAppend(make([]byte, payloadAt, 2*payloadAt), m)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrMalformed, err)
	}
	length := len(wire) - payloadAt
	if length > maxPayload {
		return nil, tooLarge(length)
	}
	binary.BigEndian.PutUint16(wire[sequenceAt:], sequence)
	copy(wire[uidAt:], uid[:])
	binary.BigEndian.PutUint16(wire[lengthAt:], uint16(length))

	e := newEnvelope(wire)
	signature, err := key.Sign(rand.Reader, e.digest[:], crypto.SHA256)
	if err != nil {
		return nil, fmt.Errorf("signing an envelope: %w", err)
	}
	copy(wire[:sequenceAt], signature)
	return e, nil
}

// ReadEnvelope reads exactly one envelope, in as many reads as it takes. It
// returns [io.EOF] if r ends before the first byte.
func ReadEnvelope(r io.Reader) (*Envelope, error) {
	wire := make([]byte, payloadAt, 2*payloadAt)
	if n, err := io.ReadFull(r, wire); err != nil {
		if n == 0 {
			return nil, err
		}
		return nil, fmt.Errorf("%w: cut off in the header: %w", ErrMalformed, err)
	}
	length := int(binary.BigEndian.Uint16(wire[lengthAt:]))
	if length > maxPayload {
		return nil, tooLarge(length)
	}
	wire = slices.Grow(wire, length)[:payloadAt+length]
	if n, err := io.ReadFull(r, wire[payloadAt:]); err != nil {
		// Not wrapped, since io.EOF would pass for a clean end.
		return nil, fmt.Errorf("%w: cut off after %d of %d payload bytes: %s", ErrMalformed, n, length, err.Error())
	}
	return newEnvelope(wire), nil
}

func newEnvelope(wire []byte) *Envelope {
	return &Envelope{wire: wire, digest: sha256.Sum256(wire[sequenceAt:])}
}

func tooLarge(length int) error {
	return fmt.Errorf("%w: %d payload bytes, and the limit is %d", ErrTooLarge, length, maxPayload)
}

// Bytes returns the envelope as it travels. Send it in one write: some peers
// parse the result of a single read. The caller must not change the slice.
func (e *Envelope) Bytes() []byte { return e.wire }

// Sequence returns the envelope's sequence number.
func (e *Envelope) Sequence() uint16 { return binary.BigEndian.Uint16(e.wire[sequenceAt:]) }

// UID returns the device that the envelope is from or for.
func (e *Envelope) UID() UID { return UID(e.wire[uidAt:lengthAt]) }

// Receipt returns what a [Window] needs to know of the envelope.
func (e *Envelope) Receipt() Receipt {
	return Receipt{Sequence: e.Sequence(), Digest: Digest(binary.BigEndian.Uint64(e.digest[:]))}
}

// Verify checks the signature over the bytes as they were received.
func (e *Envelope) Verify(key *ecdsa.PublicKey) error {
	// A DER signature can end in a zero byte, so only its own header tells
	// where the padding begins.
	length := int(e.wire[1]) + 2
	if length > sequenceAt || !ecdsa.VerifyASN1(key, e.digest[:], e.wire[:length]) {
		return ErrSignature
	}
	return nil
}

// Message decodes the payload. It works before verification because a
// registration names, inside the payload, the device whose key signed it.
func (e *Envelope) Message() (*Message, error) {
	m := new(Message)
	if err := proto.Unmarshal(e.wire[payloadAt:], m); err != nil {
		return nil, fmt.Errorf("%w: %w", ErrMalformed, err)
	}
	if fieldOf(m) == nil {
		return nil, fmt.Errorf("%w: the payload is not exactly one known request or response", ErrMalformed)
	}
	if n := len(m.GetEventNotificationRequest().GetNotifications()); n > MaxEvents {
		return nil, fmt.Errorf("%w: %d events in one report, and the limit is %d", ErrMalformed, n, MaxEvents)
	}
	return m, nil
}

// fieldOf returns the one field that m holds, or nil if it has none or several.
func fieldOf(m *Message) protoreflect.FieldDescriptor {
	var field protoreflect.FieldDescriptor
	count := 0
	m.ProtoReflect().Range(func(f protoreflect.FieldDescriptor, _ protoreflect.Value) bool {
		field = f
		count++
		return true
	})
	if count != 1 {
		return nil
	}
	return field
}
