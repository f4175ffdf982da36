package keyring

import (
	"context"
	"crypto/ed25519"
	"crypto/x509/pkix"
	"fmt"

	"github.com/lamplighter-pki/lamplighter/ca"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
	"github.com/lamplighter-pki/lamplighter/oslp"
)

// create makes a root, an issuing CA and the other keys, in one transaction. If
// the store has keys by then, it leaves them be.
func (k *Keyring) create(ctx context.Context) error {
	root, authority, err := k.newRoot(1)
	if err != nil {
		return err
	}
	issuer, err := k.newIssuer(authority, 1)
	if err != nil {
		return err
	}
	platform, _, err := k.generate(purposePlatform)
	if err != nil {
		return err
	}
	_, auditKey, err := ed25519.GenerateKey(nil)
	if err != nil {
		return err
	}
	audit, _, err := k.wrap(purposeAudit, Private{Signer: auditKey})
	if err != nil {
		return err
	}
	return k.change(ctx, func(s *shelf) error {
		if len(s.Documents) == 0 {
			for _, next := range []key{root, issuer, platform, audit} {
				s.activate(fleet.System, next, nil)
			}
		}
		return nil
	})
}

// subject numbers each CA after the first, since a chain is built by names.
func (k *Keyring) subject(role string, number int) pkix.Name {
	name := pkix.Name{CommonName: k.CA.Name + " " + role}
	if number > 1 {
		name.CommonName += fmt.Sprint(" ", number)
	}
	if k.CA.Organisation != "" {
		name.Organization = []string{k.CA.Organisation}
	}
	return name
}

func (k *Keyring) newRoot(number int) (key, *ca.Authority, error) {
	stored, signer, err := k.generate(purposeRoot)
	if err != nil {
		return stored, nil, err
	}
	root, err := ca.NewRoot(k.subject("Root CA", number), signer, k.Store.Now(), k.CA.RootLifetime)
	if err != nil {
		return stored, nil, err
	}
	stored.Own = true
	return stored.withChain(root.Chain()), root, nil
}

func (k *Keyring) newIssuer(root *ca.Authority, number int) (key, error) {
	stored, signer, err := k.generate(purposeIssuer)
	if err != nil {
		return stored, err
	}
	issuer, err := root.NewIssuer(k.subject("Issuing CA", number), signer, k.Store.Now(), k.CA.IssuerLifetime, k.Links(fleet.Shard{Issuer: idOf(root.Certificate())}))
	if err != nil {
		return stored, problem.Conflict.Errorf("%w", err).WithHint("ca rollover --root makes a new root")
	}
	stored.serveAt(k.Base)
	return stored.withChain(issuer.Chain()), nil
}

// TakeOver makes private the first platform key, in place of the one that was made
// on first start. It asks inUse before it changes anything.
func (k *Keyring) TakeOver(ctx context.Context, private Private, inUse func() error) error {
	next, _, err := k.wrap(purposePlatform, private)
	if err != nil {
		return err
	}
	if _, err := oslp.ParsePublicKey(next.Public); err != nil {
		return err
	}
	platforms := k.Keys().Platforms
	if find(platforms, func(p *Platform) bool { return p.Key == fleet.PublicKey(next.Public) }) != nil {
		return nil
	}
	if err := inUse(); err != nil {
		return err
	}
	return k.change(ctx, func(s *shelf) error {
		next.Generation = k.Keys().Platform().Generation
		s.activate(fleet.System, next, (*key).retire)
		return nil
	})
}
