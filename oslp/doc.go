// Package oslp speaks the Open Street Light Protocol, version 0.6.1, as far as
// it concerns registration, events, certificates and firmware.
//
// One TCP connection carries one request and one response. Each is an
// [Envelope]: a [Message], the device's [UID] and a sequence number, signed
// with the sender's ECDSA P-256 key. Both sides listen and both sides call, so
// a platform and a device each use a [Client] and a [Server].
//
// A signature shows who wrote a message, not when. A platform therefore keeps
// one [Window] per device, and passes every verified envelope through it before
// it believes what the envelope says.
package oslp

//go:generate go run ../internal/protogen oslp.proto

// DefaultPort is where platforms and v0.6.1 devices usually listen.
const DefaultPort = 12122

// TimeLayout is the protocol's format for times, which are in UTC.
const TimeLayout = "20060102150405"

// The longest values, in bytes, that GXF lets a caller send. Devices count a
// closing zero byte in the same limits for a domain and a path, so a value that
// you choose yourself should be one byte shorter.
const (
	MaxDeviceID = 40
	MaxDomain   = 100
	MaxPath     = 255
	MaxVersion  = 6
)

// MaxEvents is the most events that one report may carry.
const MaxEvents = 6
