package keyring

import (
	"cmp"
	"crypto"
	"crypto/x509"
	"encoding/hex"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/lamplighter-pki/lamplighter/ca"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
)

// Keys are all the keys at one moment. They do not change.
type Keys struct {
	// Each list runs from oldest to newest.
	Roots, Issuers []*Authority
	Platforms      []*Platform
	Audit          crypto.Signer
}

// An Authority is a root or an issuing CA.
type Authority struct {
	ID    fleet.KeyID
	State State
	// Chain starts with its own certificate, and ends with that of Root.
	Chain []*x509.Certificate
	Root  fleet.KeyID
	// Signs is nil if the private key is elsewhere. For devices, use Restricted.
	Signs, Restricted *ca.Authority
	Cross             *x509.Certificate
	Bases             []string
	Revocation        fleet.Revocation
	InHSM, Push       bool

	stored key
}

// A Platform is one generation of the OSLP key.
type Platform struct {
	fleet.PlatformKey
	State       State
	Signer      crypto.Signer
	InHSM, Push bool
}

// idOf returns the id of the CA whose certificate this is.
func idOf(c *x509.Certificate) fleet.KeyID { return fleet.KeyID(hex.EncodeToString(c.SubjectKeyId)) }

func (k *Keyring) open(stored map[string]key) (*Keys, error) {
	keys := new(Keys)
	for _, s := range slices.SortedFunc(maps.Values(stored), func(a, b key) int { return a.CreatedAt.Compare(b.CreatedAt) }) {
		if s.State == Requested {
			continue
		}
		signer, err := k.signer(s)
		switch {
		case err == nil:
		case s.URI == "":
			return nil, err
		case s.State != Retired:
			return nil, fmt.Errorf("the %s %s: %w", s.State, s.name(), err)
		default:
			signer, err = nil, nil // no device needs it, so it may have been destroyed
		}
		var a *Authority
		switch s.Purpose {
		case purposeAudit:
			keys.Audit = signer
		case purposePlatform:
			public := fleet.PlatformKey{Key: fleet.PublicKey(s.Public), Generation: s.Generation}
			keys.Platforms = append(keys.Platforms, &Platform{PlatformKey: public, State: s.State, Signer: signer, InHSM: s.URI != "", Push: s.Push})
		case purposeRoot:
			a, err = k.authority(s, signer)
			keys.Roots = append(keys.Roots, a)
		case purposeIssuer:
			a, err = k.authority(s, signer)
			keys.Issuers = append(keys.Issuers, a)
		}
		if err != nil {
			return nil, fmt.Errorf("the %s: %w", s.name(), err)
		}
	}
	return keys, nil
}

func (k *Keyring) authority(s key, signer crypto.Signer) (a *Authority, err error) {
	a = &Authority{State: s.State, Bases: s.Bases, Revocation: s.Revocation, InHSM: s.URI != "", Push: s.Push, stored: s}
	if a.Chain, err = x509.ParseCertificates(slices.Concat(s.Chain...)); err != nil {
		return nil, err
	}
	a.ID, a.Root = idOf(a.Chain[0]), idOf(a.Chain[len(a.Chain)-1])
	if s.Cross != nil {
		if a.Cross, err = x509.ParseCertificate(s.Cross); err != nil {
			return nil, err
		}
	}
	if signer == nil {
		return a, nil
	}
	if a.Signs, err = ca.New(a.Chain, signer); err == nil {
		a.Restricted, err = a.Signs.Restrict(k.CA.PermittedDomains...)
	}
	return a, err
}

// Certificate returns the authority's own.
func (a *Authority) Certificate() *x509.Certificate { return a.Chain[0] }

// Revoked reports whether the authority is.
func (a *Authority) Revoked() bool { return a.Revocation.Reason != "" }

// RevokedIssuers returns the issuing CAs whose certificates are all void.
func (k *Keys) RevokedIssuers() (ids []fleet.KeyID) {
	for _, a := range k.Issuers {
		if a.Revoked() {
			ids = append(ids, a.ID)
		}
	}
	return ids
}

// NotAfter returns when its chain ends.
func (a *Authority) NotAfter() time.Time {
	return slices.MinFunc(a.Chain, func(x, y *x509.Certificate) int { return x.NotAfter.Compare(y.NotAfter) }).NotAfter
}

func find[T any](all []*T, wanted func(*T) bool) *T {
	if i := slices.IndexFunc(all, wanted); i >= 0 {
		return all[i]
	}
	return nil
}

func isActive(a *Authority) bool { return a.State == Active }

// Issuer returns the CA that signs device certificates.
func (k *Keys) Issuer() *Authority { return find(k.Issuers, isActive) }

// Root returns the root of that CA.
func (k *Keys) Root() *Authority { return find(k.Roots, isActive) }

// Authority returns the issuer, or else the root, with this id, or nil.
func (k *Keys) Authority(id fleet.KeyID) *Authority {
	return find(slices.Concat(k.Issuers, k.Roots), func(a *Authority) bool { return a.ID == id })
}

// RootOf returns the root above an issuer.
func (k *Keys) RootOf(issuer *Authority) *Authority {
	return find(k.Roots, func(a *Authority) bool { return a.ID == issuer.Root })
}

// Anchors returns the roots that are to be trusted: the active one first.
func (k *Keys) Anchors() []*x509.Certificate {
	anchors := []*x509.Certificate{k.Root().Certificate()}
	for _, root := range k.Roots {
		if root.State == Old {
			anchors = append(anchors, root.Certificate())
		}
	}
	return anchors
}

// Intermediates returns what lies between an issuer's certificates and a root.
// While an old root is in use, that includes the way to it from the new one.
func (k *Keys) Intermediates(id fleet.KeyID) []*x509.Certificate {
	issuer := k.Authority(id)
	if issuer == nil {
		return nil
	}
	between := slices.Clone(issuer.Chain[:len(issuer.Chain)-1])
	if root := k.RootOf(issuer); root.Cross != nil {
		if before := k.Authority(fleet.KeyID(hex.EncodeToString(root.Cross.AuthorityKeyId))); before.State == Old {
			between = append(between, root.Cross)
		}
	}
	return between
}

// Issued reports whether an issuing CA of ours signed c.
func (k *Keys) Issued(c *x509.Certificate) bool {
	return find(k.Issuers, func(a *Authority) bool { return c.CheckSignatureFrom(a.Certificate()) == nil }) != nil
}

// Platform returns the active OSLP key.
func (k *Keys) Platform() *Platform {
	return find(k.Platforms, func(p *Platform) bool { return p.State == Active })
}

// PlatformOf returns a generation's key, or the active one if that is gone.
func (k *Keys) PlatformOf(g fleet.Generation) *Platform {
	return cmp.Or(find(k.Platforms, func(p *Platform) bool { return p.Generation == g && p.State == Old }), k.Platform())
}

// NewcomerTrust is what to assume of a device that is added now. During a
// rollover it may have been made with either key.
func (k *Keys) NewcomerTrust() fleet.PlatformTrust {
	active := k.Platform().Generation
	if old := k.PlatformOf(active - 1); old.State == Old {
		return fleet.PlatformTrust{Proved: old.Generation, Offered: active, TryOffered: true}
	}
	return fleet.PlatformTrust{Proved: active}
}
