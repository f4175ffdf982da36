package keyring

import (
	"bytes"
	"context"
	"crypto"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"slices"
	"time"

	"go.step.sm/crypto/pemutil"

	"github.com/lamplighter-pki/lamplighter/ca"
	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
)

// requestedExtensions ask for a CA that signs certificates and CRLs, and no CAs.
var requestedExtensions = []pkix.Extension{
	{Id: []int{2, 5, 29, 19}, Critical: true, Value: []byte{0x30, 6, 1, 1, 0xff, 2, 1, 0}},
	{Id: []int{2, 5, 29, 15}, Critical: true, Value: []byte{3, 2, 1, 6}},
}

// Request returns a CSR for the next issuing CA, as PEM. Until a certificate is
// imported for it, every request is for the same key.
func (k *Keyring) Request(ctx context.Context, caller auth.Caller) ([]byte, error) {
	if err := caller.Require(auth.Govern); err != nil {
		return nil, err
	}
	stored, err := k.requested(ctx)
	if err == nil && stored.Public == nil {
		if stored, _, err = k.generate(purposeIssuer); err == nil {
			err = k.change(ctx, func(s *shelf) error {
				if s.has(purposeIssuer, Requested) {
					return errOvertaken
				}
				stored.State, stored.CreatedAt = Requested, s.Now
				s.Documents[stored.name()] = stored
				s.Record(caller.Actor, fleet.Record{Action: fleet.KeyCreated, Outcome: fleet.Outcome(Requested), Detail: stored.name()})
				return nil
			})
		}
	}
	if err != nil {
		return nil, err
	}
	signer, err := k.signer(stored)
	if err != nil {
		return nil, err
	}
	template := x509.CertificateRequest{Subject: k.subject("Issuing CA", len(k.Keys().Issuers)+1), ExtraExtensions: requestedExtensions}
	der, err := x509.CreateCertificateRequest(rand.Reader, &template, signer)
	return pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE REQUEST", Bytes: der}), err
}

func (k *Keyring) requested(ctx context.Context) (key, error) {
	all, err := k.table.Read(ctx)
	for _, stored := range all {
		if stored.State == Requested {
			return stored, nil
		}
	}
	return key{}, err
}

// Import makes an issuing CA from elsewhere the active one. certificates hold its
// own and those above it, in any order. Its key is private, or else the one of the
// last [Keyring.Request]. Given the key of our own root, it takes that back instead.
func (k *Keyring) Import(ctx context.Context, caller auth.Caller, certificates []*x509.Certificate, private *Private) error {
	if err := caller.Require(auth.Govern); err != nil {
		return err
	}
	next, err := k.requested(ctx)
	if private != nil {
		next, _, err = k.wrap(purposeIssuer, *private)
	}
	if err != nil {
		return err
	}
	keys := k.Keys()
	if root := find(keys.Roots, func(a *Authority) bool { return bytes.Equal(a.stored.Public, next.Public) }); root != nil && private != nil && root.stored.Own {
		return k.restoreRoot(ctx, caller, root, *private)
	}
	chain, err := k.checkChain(next, append(slices.Clip(certificates), keys.Anchors()...))
	if err != nil {
		return err
	}
	next = next.withChain(chain)
	next.serveAt(k.Base)
	top := chain[len(chain)-1]
	root := key{Purpose: purposeRoot, Public: top.RawSubjectPublicKeyInfo}.withChain(chain[len(chain)-1:])

	return k.change(ctx, func(s *shelf) error {
		if known, ok := s.Documents[next.name()]; ok && known.State != Requested {
			return problem.Conflict.Errorf("that key has been an issuing CA here already").WithHint("ca csr makes a new one")
		}
		if known, ok := s.Documents[root.name()]; !ok {
			s.activate(caller.Actor, root, nil)
		} else if known.Chain = root.Chain; known.State != Active { // it may have been renewed, with the same key
			s.activate(caller.Actor, known, nil)
		} else {
			s.Documents[known.name()] = known
		}
		s.activate(caller.Actor, next, nil)
		return nil
	})
}

// minLifeLeft keeps an import from replacing a CA that works with one that cannot.
const minLifeLeft = 60 * 24 * time.Hour

// checkChain returns the chain from the certificate of stored up to a root.
func (k *Keyring) checkChain(stored key, certificates []*x509.Certificate) ([]*x509.Certificate, error) {
	own := find(certificates, func(c *x509.Certificate) bool { return bytes.Equal(c.RawSubjectPublicKeyInfo, stored.Public) })
	if own == nil {
		return nil, problem.Invalid.Errorf("none of the certificates matches the key").WithHint("give the CA's key with --key, or a certificate for what ca csr printed")
	}
	chain := []*x509.Certificate{own}
	for last := own; last.CheckSignatureFrom(last) != nil; chain = append(chain, last) {
		below := last
		if last = find(certificates, func(c *x509.Certificate) bool {
			return !slices.Contains(chain, c) && below.CheckSignatureFrom(c) == nil
		}); last == nil {
			return nil, problem.Invalid.Errorf("the CA that signed %q is missing, or %[1]q is no CA", below.Subject).WithHint("give every certificate up to and including the root")
		}
	}
	now := k.Store.Now()
	for i, c := range chain {
		switch {
		case now.After(c.NotAfter):
			return nil, problem.Invalid.Errorf("%q expired on %s", c.Subject, c.NotAfter.Format(time.DateOnly))
		case c.NotAfter.Sub(now) < minLifeLeft:
			return nil, problem.Invalid.Errorf("%q ends on %s, which is too soon to issue under it", c.Subject, c.NotAfter.Format(time.DateOnly))
		case ca.CheckKey(c.PublicKey) != nil:
			return nil, problem.Invalid.Errorf("%q: %w", c.Subject, ca.CheckKey(c.PublicKey))
		case now.Before(c.NotBefore):
			return nil, problem.Invalid.Errorf("%q is not valid until %s", c.Subject, c.NotBefore.Format(time.RFC3339))
		case len(c.SubjectKeyId) == 0:
			return nil, problem.Invalid.Errorf("%q has no subject key identifier", c.Subject)
		case c.MaxPathLen >= 0 && c.MaxPathLen < i:
			return nil, problem.Invalid.Errorf("%q may not have so many CAs below it", c.Subject)
		}
	}
	if _, isEd := own.PublicKey.(ed25519.PublicKey); isEd || own.KeyUsage&x509.KeyUsageCRLSign == 0 {
		return nil, problem.Invalid.Errorf("%q cannot sign both CRLs and OCSP responses", own.Subject).WithHint("it needs an ECDSA or RSA key, and the usages keyCertSign and cRLSign")
	}
	signer, err := k.signer(stored)
	if err != nil {
		return nil, err
	}
	if _, err := ca.New(chain, signer); err != nil {
		return nil, problem.Invalid.Errorf("%w", err)
	}
	return chain, nil
}

func (k *Keyring) restoreRoot(ctx context.Context, caller auth.Caller, root *Authority, private Private) error {
	restored, _, err := k.wrap(purposeRoot, private)
	if err != nil {
		return err
	}
	return k.setRootKey(ctx, caller, root, restored, fleet.KeyRestored)
}

func (k *Keyring) setRootKey(ctx context.Context, caller auth.Caller, root *Authority, private key, action fleet.Action) error {
	return k.change(ctx, func(s *shelf) error {
		stored := s.Documents[root.stored.name()]
		stored.Sealed, stored.URI = private.Sealed, private.URI
		s.Documents[stored.name()] = stored
		s.Record(caller.Actor, fleet.Record{Action: action, Detail: stored.name()})
		return nil
	})
}

const minPassword = 12

// ExportRoot returns the root's private key as encrypted PKCS#8.
func (k *Keyring) ExportRoot(ctx context.Context, caller auth.Caller, password string) ([]byte, error) {
	if err := caller.Require(auth.Govern); err != nil {
		return nil, err
	}
	root := k.Keys().Root()
	if root.stored.Sealed == nil {
		return nil, problem.Conflict.Errorf("the root's private key is not in the store")
	} else if len(password) < minPassword {
		return nil, problem.Invalid.Errorf("the password needs at least %d characters", minPassword).In("password")
	}
	signer, err := k.signer(root.stored)
	if err != nil {
		return nil, err
	}
	block, err := pemutil.Serialize(signer, pemutil.WithPKCS8(true), pemutil.WithPassword([]byte(password)))
	if err != nil {
		return nil, err
	}
	return pem.EncodeToMemory(block), k.Store.Append(ctx, caller.Did(k.Store.Now(), fleet.Record{Action: fleet.KeyExported, Detail: root.stored.name()}))
}

// RemoveRoot forgets the root's private key. proof is the key itself, read back
// from the exported copy, so that the only copy is never the one removed.
func (k *Keyring) RemoveRoot(ctx context.Context, caller auth.Caller, proof crypto.Signer) error {
	if err := caller.Require(auth.Govern); err != nil {
		return err
	}
	root := k.Keys().Root()
	if proof == nil || !fleet.PublicKey(root.stored.Public).Is(proof.Public()) {
		return problem.Invalid.Errorf("that is not a copy of the root's key")
	}
	return k.setRootKey(ctx, caller, root, key{}, fleet.KeyRemoved)
}
