package fleet

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/x509"
	"encoding/base64"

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

// Parse decodes a key of any kind.
func (k PublicKey) Parse() (crypto.PublicKey, error) { return x509.ParsePKIXPublicKey([]byte(k)) }

// Verifier decodes a key that signs OSLP messages.
func (k PublicKey) Verifier() (*ecdsa.PublicKey, error) { return oslp.ParsePublicKey([]byte(k)) }

// Base64 returns the form in which GXF and inventories hold a key.
func (k PublicKey) Base64() string { return base64.StdEncoding.EncodeToString([]byte(k)) }

// Is reports whether k encodes key.
func (k PublicKey) Is(key crypto.PublicKey) bool {
	encoded, err := PublicKeyOf(key)
	return err == nil && encoded == k
}
