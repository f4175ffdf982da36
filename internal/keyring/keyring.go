// Package keyring keeps the service's private keys in the store, encrypted under
// the master key: those of the CAs, the OSLP platform and the audit log.
package keyring

import (
	"context"
	"crypto"
	"crypto/sha256"
	"crypto/x509"
	"encoding/hex"
	"fmt"
	"time"

	"github.com/lamplighter-pki/lamplighter/ca"
	"github.com/lamplighter-pki/lamplighter/config"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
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

// A key is the stored form of a private key.
type key struct {
	Purpose purpose `json:"purpose"`
	Sealed  []byte  `json:"sealed"`
	// Chain is a CA's certificate and those above it, as DER.
	Chain     [][]byte  `json:"chain,omitempty"`
	CreatedAt time.Time `json:"created_at"`
}

// A Keyring holds the keys, decrypted and ready to sign.
type Keyring struct {
	table  store.Table[key]
	master *ca.MasterKey

	issuer          *ca.Authority
	platform, audit crypto.Signer
}

func tableIn(s store.Store) store.Table[key] { return store.NewTable[key](s, "keys") }

// Exists reports whether the store has keys.
func Exists(ctx context.Context, s store.Store) (bool, error) {
	keys, err := tableIn(s).Read(ctx)
	return len(keys) > 0, err
}

// Open decrypts the keys in the store.
func Open(ctx context.Context, s store.Store, master *ca.MasterKey, settings config.CA) (*Keyring, error) {
	k := &Keyring{table: tableIn(s), master: master}
	keys, err := k.table.Read(ctx)
	if err != nil {
		return nil, err
	}
	for _, stored := range keys {
		signer, err := master.Decrypt(string(stored.Purpose), stored.Sealed)
		if err != nil {
			return nil, err
		}
		switch stored.Purpose {
		case purposePlatform:
			k.platform = signer
		case purposeAudit:
			k.audit = signer
		case purposeIssuer:
			if k.issuer, err = authorityOf(stored, signer, settings); err != nil {
				return nil, err
			}
		case purposeRoot: // it signs nothing from day to day
		}
	}
	return k, nil
}

func authorityOf(stored key, signer crypto.Signer, settings config.CA) (*ca.Authority, error) {
	chain := make([]*x509.Certificate, len(stored.Chain))
	for i, der := range stored.Chain {
		var err error
		if chain[i], err = x509.ParseCertificate(der); err != nil {
			return nil, fmt.Errorf("reading the issuing CA: %w", err)
		}
	}
	authority, err := ca.New(chain, signer)
	if err != nil {
		return nil, err
	}
	return authority.Restrict(settings.PermittedDomains...)
}

// Issuer returns the CA that signs device certificates.
func (k *Keyring) Issuer() *ca.Authority { return k.issuer }

// Root returns the certificate that relying parties trust.
func (k *Keyring) Root() *x509.Certificate {
	chain := k.issuer.Chain()
	return chain[len(chain)-1]
}

// Intermediates returns the CA certificates between a leaf and the root.
func (k *Keyring) Intermediates(issuer fleet.KeyID) []*x509.Certificate {
	if issuer != fleet.KeyID(hex.EncodeToString(k.issuer.Certificate().SubjectKeyId)) {
		return nil
	}
	chain := k.issuer.Chain()
	return chain[:len(chain)-1]
}

// Issued reports whether a CA of ours signed c.
func (k *Keyring) Issued(c *x509.Certificate) bool {
	return c.CheckSignatureFrom(k.issuer.Certificate()) == nil
}

// Platform returns the key that signs OSLP messages.
func (k *Keyring) Platform() crypto.Signer { return k.platform }

// Audit returns the key that signs the audit log.
func (k *Keyring) Audit() crypto.Signer { return k.audit }

// fingerprint names a key in the store and in the audit log.
func fingerprint(signer crypto.Signer) (string, error) {
	public, err := fleet.PublicKeyOf(signer.Public())
	sum := sha256.Sum256([]byte(public))
	return hex.EncodeToString(sum[:16]), err
}
