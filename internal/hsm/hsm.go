// Package hsm keeps keys in a PKCS#11 token, and rides out its outages.
package hsm

import (
	"context"
	"crypto"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"
	"time"

	"go.step.sm/crypto/kms/apiv1"
	"go.step.sm/crypto/kms/pkcs11"

	"github.com/lamplighter-pki/lamplighter/internal/problem"
)

// reconnectPause keeps a fleet's worth of failing signatures from each logging in.
const reconnectPause = time.Second

// A Token is one PKCS#11 token.
type Token struct {
	uri, pin string

	// Signatures hold mu for reading, so that a session is never closed under them.
	mu      sync.RWMutex
	session apiv1.KeyManager // nil when there is none
	signers map[string]crypto.Signer
	triedAt time.Time
}

// Open logs in to the token that uri names.
func Open(uri, pin string) (*Token, error) {
	t := &Token{uri: uri, pin: pin}
	err := t.connect()
	if err == nil && pin == "" && !strings.Contains(uri, "pin-") { // it would connect, and then find no key
		t.disconnect()
		err = problem.Conflict.Errorf("the HSM needs a PIN").WithHint("set LAMPLIGHTER_HSM_PIN")
	}
	return t, err
}

func (t *Token) connect() error {
	t.disconnect()
	t.triedAt = time.Now()
	session, err := pkcs11.New(context.Background(), apiv1.Options{URI: t.uri, Pin: t.pin})
	switch {
	case err == nil:
		t.session, t.signers = any(session).(apiv1.KeyManager), map[string]crypto.Signer{}
		return nil
	case strings.Contains(err.Error(), "without cgo"):
		return problem.Conflict.Errorf("this build has no PKCS#11 support, which needs cgo").WithHint("install the .deb, or build with CGO_ENABLED=1")
	case strings.Contains(err.Error(), "CKR_PIN_"):
		return problem.Conflict.Errorf("the HSM refused the PIN: %w", err).WithHint("check hsm.pin before trying again: a token locks after a few tries")
	}
	return unavailable(err)
}

func unavailable(err error) error {
	return problem.Unavailable.Errorf("the HSM: %w", err).WithHint("try again when the token is back")
}

func (t *Token) disconnect() {
	if t.session != nil {
		_ = t.session.Close() // it may be dead already
		t.session = nil
	}
}

// Close logs out.
func (t *Token) Close() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.disconnect()
}

// Create makes a P-256 key that cannot be extracted, and returns its URI.
func (t *Token) Create(label string) (string, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.session == nil {
		if err := t.connect(); err != nil {
			return "", err
		}
	}
	var id [8]byte
	rand.Read(id[:])
	uri := fmt.Sprintf("pkcs11:id=%x;object=%s-%[1]x", id, label)
	if _, err := t.session.CreateKey(&apiv1.CreateKeyRequest{Name: uri, SignatureAlgorithm: apiv1.ECDSAWithSHA256}); err != nil {
		return "", unavailable(err)
	}
	return uri, nil
}

// Signer returns the key at uri.
func (t *Token) Signer(uri string) (crypto.Signer, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	found, err := t.find(uri)
	if err != nil {
		return nil, err
	}
	return signer{t, uri, found.Public()}, nil
}

// find needs mu held.
func (t *Token) find(uri string) (crypto.Signer, error) {
	if t.session == nil && time.Since(t.triedAt) < reconnectPause {
		return nil, unavailable(errors.New("it is not connected"))
	} else if t.session == nil {
		if err := t.connect(); err != nil {
			return nil, err
		}
	}
	if t.signers[uri] == nil {
		found, err := t.session.CreateSigner(&apiv1.CreateSignerRequest{SigningKey: uri})
		if err != nil {
			t.disconnect()
			return nil, unavailable(err)
		}
		t.signers[uri] = found
	}
	return t.signers[uri], nil
}

type signer struct {
	token  *Token
	uri    string
	public crypto.PublicKey
}

func (s signer) Public() crypto.PublicKey { return s.public }

func (s signer) Sign(random io.Reader, digest []byte, options crypto.SignerOpts) ([]byte, error) {
	t := s.token
	t.mu.RLock()
	session, key := t.session, t.signers[s.uri]
	if session != nil && key != nil {
		if signature, err := key.Sign(random, digest, options); err == nil {
			t.mu.RUnlock()
			return signature, nil
		}
	}
	t.mu.RUnlock()

	// This is the first use of the key in this session, or the session has died.
	t.mu.Lock()
	defer t.mu.Unlock()
	if key != nil && t.session == session {
		t.disconnect()
	}
	key, err := t.find(s.uri)
	if err != nil {
		return nil, err
	}
	signature, err := key.Sign(random, digest, options)
	if err != nil {
		return nil, unavailable(err)
	}
	return signature, nil
}
