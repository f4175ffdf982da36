package keyring

import (
	"context"
	"slices"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
)

var errOvertaken = problem.Conflict.Errorf("the keys were changed meanwhile").WithHint("look at ca show, and try again")

// stillActive makes sure that two rollovers at once do not both take effect.
func (s *shelf) stillActive(a *Authority) error {
	if s.Documents[a.stored.name()].State != Active {
		return errOvertaken
	}
	return nil
}

func errRootElsewhere() error {
	return problem.Conflict.Errorf("the root's private key is not on this server").
		WithHint("bring it back with ca import root.pem --key FILE, or have the root sign what ca csr prints")
}

// RollIssuer makes a new issuing CA. The old one's certificates stay good, and are
// replaced as they come due. After a compromise, every earlier issuing CA is revoked
// instead, since their keys lay side by side, and the certificates are replaced at once.
//
// Under another's root the new CA has to be imported first, and only the revoking is left.
func (k *Keyring) RollIssuer(ctx context.Context, caller auth.Caller, compromised bool) (err error) {
	if err := caller.Require(auth.Govern); err != nil {
		return err
	}
	keys := k.Keys()
	var next key
	if root := keys.Root(); root.Signs != nil {
		next, err = k.newIssuer(root.Signs, len(keys.Issuers)+1)
	} else if !compromised || root.stored.Own || find(keys.Issuers, func(a *Authority) bool { return a.State == Old && !a.Revoked() }) == nil {
		err = errRootElsewhere()
	}
	if err != nil {
		return err
	}
	return k.change(ctx, func(s *shelf) error {
		if err := s.stillActive(keys.Issuer()); err != nil {
			return err
		}
		if next.Public != nil {
			s.activate(caller.Actor, next, nil)
		}
		for _, a := range keys.Issuers {
			if old := s.Documents[a.stored.name()]; compromised && old.State != Active && !a.Revoked() {
				old.Revocation, old.Push = fleet.Revocation{At: s.Now, Reason: fleet.CACompromise}, old.State == Old
				s.Documents[old.name()] = old
				s.Record(caller.Actor, fleet.Record{Action: fleet.CertificateRevoked, Serial: fleet.SerialOf(a.Certificate().SerialNumber), Detail: "cACompromise: " + old.name()})
			}
		}
		return nil
	})
}

// RollRoot makes a new root and issuing CA. The old root signs the new, so that
// new certificates are good to those who trust either. With push, the service then
// moves every device over by itself.
func (k *Keyring) RollRoot(ctx context.Context, caller auth.Caller, push bool) error {
	if err := caller.Require(auth.Govern); err != nil {
		return err
	}
	keys := k.Keys()
	if len(keys.Anchors()) > 1 {
		return errUnfinished("root")
	}
	old := keys.Root()
	if old.Signs == nil {
		return errRootElsewhere()
	}
	root, authority, err := k.newRoot(len(keys.Roots) + 1)
	if err != nil {
		return err
	}
	if now := k.Store.Now(); now.Before(old.NotAfter()) {
		cross, err := old.Signs.CrossSign(authority.Certificate(), now, k.Links(fleet.Shard{Issuer: old.ID}))
		if err != nil {
			return err
		}
		root.Cross = cross.Raw
	}
	issuer, err := k.newIssuer(authority, len(keys.Issuers)+1)
	if err != nil {
		return err
	}
	return k.change(ctx, func(s *shelf) error {
		if err := s.stillActive(keys.Issuer()); err != nil {
			return err
		}
		s.activate(caller.Actor, root, func(old *key) { old.Push = push })
		s.activate(caller.Actor, issuer, nil)
		return nil
	})
}

func errUnfinished(what string) error {
	return problem.Conflict.Errorf("the last rollover of the %s is not finished", what).WithHint("ca show says how many devices it waits for, and the last one's probation follows; retire those that are gone")
}

// RollPlatform makes a new OSLP key. Devices are still spoken to with the old one
// until they have taken it. With push, the service gives it to them by itself.
func (k *Keyring) RollPlatform(ctx context.Context, caller auth.Caller, push bool) error {
	if err := caller.Require(auth.Govern); err != nil {
		return err
	}
	if find(k.Keys().Platforms, func(p *Platform) bool { return p.State == Old }) != nil {
		return errUnfinished("platform key")
	}
	next, _, err := k.generate(purposePlatform)
	if err != nil {
		return err
	}
	return k.change(ctx, func(s *shelf) error {
		if s.has(purposePlatform, Old) {
			return errOvertaken
		}
		s.edit(purposePlatform, Active, func(old *key) { next.Generation = old.Generation + 1 })
		s.activate(caller.Actor, next, func(old *key) { old.Push = push })
		return nil
	})
}

// PushAll has the service finish every rollover by itself.
func (k *Keyring) PushAll(ctx context.Context, caller auth.Caller) error {
	if err := caller.Require(auth.Govern); err != nil {
		return err
	}
	return k.change(ctx, func(s *shelf) error {
		for _, p := range []purpose{purposeRoot, purposeIssuer, purposePlatform} {
			s.edit(p, Old, func(old *key) {
				old.Push = true
				s.Record(caller.Actor, fleet.Record{Action: fleet.KeyPushed, Detail: old.name()})
			})
		}
		return nil
	})
}

func (k *key) retire() {
	if k.State, k.Push = Retired, false; k.Purpose == purposePlatform {
		k.Sealed, k.URI = nil, ""
	}
}

// Usage says whether any device depends on each key.
type Usage struct {
	Authority func(*Authority) bool
	Platform  func(*Platform) bool
}

// RetireUnused retires the old keys on which no device has depended for a while.
// That while is for event 7002, which can put a device back on its old certificate.
func (k *Keyring) RetireUnused(ctx context.Context, inUse Usage, wait time.Duration) error {
	keys, unused := k.Keys(), map[string]bool{}
	for _, a := range slices.Concat(keys.Roots, keys.Issuers) {
		if a.State == Old {
			unused[a.stored.name()] = !inUse.Authority(a)
		}
	}
	for _, p := range keys.Platforms {
		if p.State == Old {
			unused[key{Purpose: purposePlatform, Public: []byte(p.Key)}.name()] = !inUse.Platform(p)
		}
	}
	if len(unused) == 0 {
		return nil
	}
	return k.change(ctx, func(s *shelf) error {
		for name, isUnused := range unused {
			old := s.Documents[name]
			if !isUnused || old.State != Old {
				old.UnusedSince = time.Time{}
			} else if old.UnusedSince.IsZero() {
				old.UnusedSince = s.Now
			}
			if !old.UnusedSince.IsZero() && s.Now.Sub(old.UnusedSince) >= wait {
				old.retire()
				s.Record(fleet.System, fleet.Record{Action: fleet.KeyRetired, Detail: name})
			}
			s.Documents[name] = old
		}
		return nil
	})
}
