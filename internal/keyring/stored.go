package keyring

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"crypto/x509"
	"fmt"
	"slices"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
	"github.com/lamplighter-pki/lamplighter/internal/store"
)

// A purpose is what a key signs.
type purpose string

const (
	purposeRoot     purpose = "root"
	purposeIssuer   purpose = "issuer"
	purposePlatform purpose = "platform"
	purposeAudit    purpose = "audit"
)

// A State is where a key stands in its succession. Each purpose has one active key.
type State string

// The states, in order.
const (
	// Requested waits for its certificate from another CA.
	Requested State = "requested"
	Active    State = "active"
	// Old has a successor, but devices may depend on it.
	Old State = "old"
	// Retired is no longer published, and a platform key no longer held.
	Retired State = "retired"
)

// A key is the stored form of a key pair.
type key struct {
	Purpose purpose `json:"purpose"`
	State   State   `json:"state"`
	Public  []byte  `json:"public"`
	// The private half is Sealed, or at URI in the HSM, or elsewhere.
	Sealed    []byte    `json:"sealed,omitempty"`
	URI       string    `json:"uri,omitempty"`
	CreatedAt time.Time `json:"created_at"`

	// Chain is a CA's certificate and those above it. Cross is a root's, as signed
	// by the root before it.
	Chain [][]byte `json:"chain,omitempty"`
	Cross []byte   `json:"cross,omitempty"`
	// Own marks a root that we made, as against one that we were put under.
	Own bool `json:"own,omitempty"`
	// Bases are the URLs under which an issuer's certificates have named its CRLs.
	Bases      []string         `json:"bases,omitempty"`
	Revocation fleet.Revocation `json:"revocation,omitzero"`
	Generation fleet.Generation `json:"generation,omitempty"`

	// Push has the service move devices off an old key by itself.
	Push bool `json:"push,omitempty"`
	// UnusedSince is when the last device was seen to leave an old key.
	UnusedSince time.Time `json:"unused_since,omitzero"`
}

// name is the key's in the store and in the audit log.
func (k key) name() string {
	sum := sha256.Sum256(k.Public)
	return fmt.Sprintf("%s key %x", k.Purpose, sum[:16])
}

func (k *key) serveAt(base string) {
	if !slices.Contains(k.Bases, base) {
		k.Bases = append(k.Bases, base)
	}
}

func (k key) withChain(chain []*x509.Certificate) key {
	k.Chain = nil
	for _, c := range chain {
		k.Chain = append(k.Chain, c.Raw)
	}
	return k
}

// generate makes a key, in the HSM if there is one.
func (k *Keyring) generate(p purpose) (key, crypto.Signer, error) {
	if k.HSM == nil {
		signer, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
		if err != nil {
			return key{}, nil, err
		}
		return k.wrap(p, Private{Signer: signer})
	}
	uri, err := k.HSM.Create("lamplighter-" + string(p))
	if err != nil {
		return key{}, nil, err
	}
	return k.wrap(p, Private{URI: uri})
}

// A Private key comes from outside: as itself, or as its URI in the HSM.
type Private struct {
	Signer crypto.Signer
	URI    string
}

func (k *Keyring) wrap(p purpose, private Private) (stored key, signer crypto.Signer, err error) {
	stored, signer = key{Purpose: p, URI: private.URI}, private.Signer
	if private.URI != "" {
		signer, err = k.signer(stored)
	} else {
		stored.Sealed, err = k.Master.Encrypt(string(p), signer)
	}
	if err == nil {
		stored.Public, err = x509.MarshalPKIXPublicKey(signer.Public())
	}
	return stored, signer, err
}

// signer returns nil for a key whose private half is elsewhere.
func (k *Keyring) signer(stored key) (crypto.Signer, error) {
	switch {
	case stored.Sealed != nil:
		return k.Master.Decrypt(string(stored.Purpose), stored.Sealed)
	case stored.URI == "":
		return nil, nil
	case k.HSM == nil:
		return nil, problem.Conflict.Errorf("the %s key is in an HSM, and none is configured", stored.Purpose).WithHint("set hsm.uri and the PIN")
	}
	return k.HSM.Signer(stored.URI)
}

// A shelf is the stored keys, in the course of a transaction.
type shelf struct{ *store.Shelf[key] }

func (s *shelf) edit(p purpose, state State, change func(*key)) {
	for name, k := range s.Documents {
		if k.Purpose == p && k.State == state {
			change(&k)
			s.Documents[name] = k
		}
	}
}

func (s *shelf) has(p purpose, state State) (found bool) {
	s.edit(p, state, func(*key) { found = true })
	return found
}

// activate makes next the active key of its purpose. demote may mark the one before.
func (s *shelf) activate(by fleet.Actor, next key, demote func(*key)) {
	s.edit(next.Purpose, Active, func(old *key) {
		if old.State = Old; demote != nil {
			demote(old)
		}
	})
	next.State, next.CreatedAt = Active, s.Now
	s.Documents[next.name()] = next
	s.Record(by, fleet.Record{Action: fleet.KeyCreated, Detail: next.name()})
}
