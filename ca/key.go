package ca

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rsa"
	"errors"
	"fmt"
)

// ErrWeakKey means that a key is too weak, or of a kind that is not certified.
var ErrWeakKey = errors.New("unacceptable key")

const minRSABits = 2048

// CheckKey accepts ECDSA on P-256, P-384 and P-521, Ed25519, and RSA of at
// least 2048 bits.
func CheckKey(key crypto.PublicKey) error {
	switch k := key.(type) {
	case *ecdsa.PublicKey:
		if k.Curve == elliptic.P224() {
			return fmt.Errorf("%w: ECDSA on P-224, and P-256 is the least", ErrWeakKey)
		}
	case *rsa.PublicKey:
		if k.N.BitLen() < minRSABits {
			return fmt.Errorf("%w: %d-bit RSA, and %d bits are the least", ErrWeakKey, k.N.BitLen(), minRSABits)
		}
	case ed25519.PublicKey:
	default:
		return fmt.Errorf("%w: not ECDSA, Ed25519 or RSA", ErrWeakKey)
	}
	return nil
}

func isECDSA(key crypto.PublicKey) bool {
	_, ok := key.(*ecdsa.PublicKey)
	return ok
}

func sameKey(a, b crypto.PublicKey) bool {
	key, ok := a.(interface{ Equal(crypto.PublicKey) bool })
	return ok && key.Equal(b)
}
