package fleet

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/x509"
	"encoding/base64"
	"strings"

	"github.com/lamplighter-pki/lamplighter/oslp"
)

// A PublicKey is a DER SubjectPublicKeyInfo. It is a string so that it can be
// compared and shared freely.
type PublicKey string

// PublicKeyOf encodes key.
func PublicKeyOf(key crypto.PublicKey) (PublicKey, error) {
	der, err := x509.MarshalPKIXPublicKey(key)
	return PublicKey(der), err
}

// p256Prefix is all of a P-256 key but its point.
const p256Prefix = "\x30\x59\x30\x13\x06\x07\x2a\x86\x48\xce\x3d\x02\x01\x06\x08\x2a\x86\x48\xce\x3d\x03\x01\x07\x03\x42\x00"

// Parse decodes a key of any kind.
func (k PublicKey) Parse() (crypto.PublicKey, error) {
	if key, err := k.Verifier(); err == nil {
		return key, nil
	}
	return x509.ParsePKIXPublicKey([]byte(k))
}

// Verifier decodes a key that signs OSLP messages.
func (k PublicKey) Verifier() (*ecdsa.PublicKey, error) {
	if point, usual := strings.CutPrefix(string(k), p256Prefix); usual {
		return ecdsa.ParseUncompressedPublicKey(elliptic.P256(), []byte(point))
	}
	return oslp.ParsePublicKey([]byte(k))
}

// Base64 returns the form in which GXF and inventories hold a key.
func (k PublicKey) Base64() string { return base64.StdEncoding.EncodeToString([]byte(k)) }

// Is reports whether k encodes key.
func (k PublicKey) Is(key crypto.PublicKey) bool {
	encoded, err := PublicKeyOf(key)
	return err == nil && encoded == k
}
