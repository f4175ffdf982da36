package keyring

import (
	"context"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"errors"
	"fmt"
	"maps"

	"github.com/lamplighter-pki/lamplighter/ca"
	"github.com/lamplighter-pki/lamplighter/config"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/store"
)

// Create makes a root, an issuing CA and the other keys, in one transaction. If
// the store has keys by then, it leaves them be.
func Create(ctx context.Context, s store.Store, master *ca.MasterKey, settings config.CA) error {
	rootKey, errRoot := newKey()
	issuerKey, errIssuer := newKey()
	platformKey, errPlatform := newKey()
	_, auditKey, errAudit := ed25519.GenerateKey(nil)
	if err := errors.Join(errRoot, errIssuer, errPlatform, errAudit); err != nil {
		return err
	}
	now := s.Now()
	root, err := ca.NewRoot(subject(settings, "Root CA"), rootKey, now, settings.RootLifetime)
	if err != nil {
		return err
	}
	issuer, err := root.NewIssuer(subject(settings, "Issuing CA"), issuerKey, now, settings.IssuerLifetime)
	if err != nil {
		return err
	}
	return tableIn(s).Update(ctx, func(shelf *store.Shelf[key]) error {
		if len(shelf.Documents) > 0 {
			return nil
		}
		return errors.Join(
			put(shelf, master, purposeRoot, rootKey, root.Chain()),
			put(shelf, master, purposeIssuer, issuerKey, issuer.Chain()),
			put(shelf, master, purposePlatform, platformKey, nil),
			put(shelf, master, purposeAudit, auditKey, nil),
		)
	})
}

// TakeOver makes signer the platform key, in place of the one that was made on
// first start. The caller has made sure that no device depends on that one.
func (k *Keyring) TakeOver(ctx context.Context, signer crypto.Signer) error {
	err := k.table.Update(ctx, func(shelf *store.Shelf[key]) error {
		maps.DeleteFunc(shelf.Documents, func(_ string, stored key) bool { return stored.Purpose == purposePlatform })
		return put(shelf, k.master, purposePlatform, signer, nil)
	})
	if err == nil {
		k.platform = signer
	}
	return err
}

func newKey() (*ecdsa.PrivateKey, error) { return ecdsa.GenerateKey(elliptic.P256(), rand.Reader) }

func subject(settings config.CA, role string) pkix.Name {
	name := pkix.Name{CommonName: settings.Name + " " + role}
	if settings.Organisation != "" {
		name.Organization = []string{settings.Organisation}
	}
	return name
}

func put(shelf *store.Shelf[key], master *ca.MasterKey, p purpose, signer crypto.Signer, chain []*x509.Certificate) error {
	id, errID := fingerprint(signer)
	sealed, errSeal := master.Encrypt(string(p), signer)
	if err := errors.Join(errID, errSeal); err != nil {
		return err
	}
	stored := key{Purpose: p, Sealed: sealed, CreatedAt: shelf.Now}
	for _, c := range chain {
		stored.Chain = append(stored.Chain, c.Raw)
	}
	shelf.Documents[id] = stored
	shelf.Record(fleet.System, fleet.Record{Action: fleet.KeyCreated, Detail: fmt.Sprintf("%s key %s", p, id)})
	return nil
}
