package ca

import (
	"bytes"
	"crypto"
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"crypto/x509"
	"encoding/hex"
	"errors"
	"fmt"
)

// ErrWrongMasterKey means that a key was encrypted under another master key or
// another label, or was damaged since.
var ErrWrongMasterKey = errors.New("wrong master key")

const masterKeySize = 32

// A MasterKey encrypts private keys for storage, with AES-256-GCM.
type MasterKey struct {
	// The secret is reached through a function so that no way of printing the
	// struct can show it.
	secret func() []byte
	aead   cipher.AEAD
}

// NewMasterKey draws a random master key.
func NewMasterKey() (*MasterKey, error) {
	secret := make([]byte, masterKeySize)
	rand.Read(secret)
	return masterKeyOf(secret)
}

// ParseMasterKey reads what [MasterKey.Export] wrote.
func ParseMasterKey(text []byte) (*MasterKey, error) {
	secret, err := hex.AppendDecode(nil, bytes.TrimSpace(text))
	if err != nil || len(secret) != masterKeySize {
		return nil, fmt.Errorf("a master key is %d hexadecimal digits", 2*masterKeySize)
	}
	return masterKeyOf(secret)
}

func masterKeyOf(secret []byte) (*MasterKey, error) {
	block, err := aes.NewCipher(secret)
	if err != nil {
		return nil, err
	}
	aead, err := cipher.NewGCMWithRandomNonce(block)
	if err != nil {
		return nil, err
	}
	return &MasterKey{secret: func() []byte { return secret }, aead: aead}, nil
}

// Export returns the secret as a line of hexadecimal digits.
func (m *MasterKey) Export() []byte { return append(hex.AppendEncode(nil, m.secret()), '\n') }

// Encrypt seals key. The label is authenticated with it, so that someone who
// can write to the store cannot move a key to another purpose.
func (m *MasterKey) Encrypt(label string, key crypto.Signer) ([]byte, error) {
	der, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return nil, fmt.Errorf("encrypting the %s key: %w", label, err)
	}
	return m.aead.Seal(nil, nil, der, []byte(label)), nil
}

// Decrypt opens what [MasterKey.Encrypt] sealed under the same label.
func (m *MasterKey) Decrypt(label string, sealed []byte) (crypto.Signer, error) {
	der, err := m.aead.Open(nil, nil, sealed, []byte(label))
	if err != nil {
		return nil, fmt.Errorf("%w: it does not open the %s key", ErrWrongMasterKey, label)
	}
	key, err := x509.ParsePKCS8PrivateKey(der)
	if err != nil {
		return nil, fmt.Errorf("decrypting the %s key: %w", label, err)
	}
	signer, ok := key.(crypto.Signer)
	if !ok {
		return nil, fmt.Errorf("the %s key cannot sign", label)
	}
	return signer, nil
}
