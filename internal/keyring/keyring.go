// Package keyring keeps the service's private keys: those of the CAs, the OSLP
// platform and the audit log. Each is in the store, encrypted under the master key,
// or in an HSM. It also owns their succession.
package keyring

import (
	"bytes"
	"context"
	"crypto"
	"maps"
	"sync"
	"sync/atomic"

	"github.com/lamplighter-pki/lamplighter/ca"
	"github.com/lamplighter-pki/lamplighter/config"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/store"
)

const shelfName = "keys"

// Options are what a [Keyring] works with.
type Options struct {
	Store  store.Store
	Master *ca.MasterKey
	CA     config.CA
	// HSM, if set, makes and holds new keys.
	HSM Device
	// Base is the URL of the files listener, which certificates name.
	Base string
}

// A Device holds keys that cannot be read out.
type Device interface {
	// Create makes a P-256 key, and returns its URI.
	Create(label string) (uri string, err error)
	// Signer finds a key. The signer outlives any outage of the device.
	Signer(uri string) (crypto.Signer, error)
}

// A Keyring holds the keys, ready to sign. It is safe for concurrent use.
type Keyring struct {
	Options
	// Changed, if set, is called after each change that this node makes.
	Changed func()
	table   store.Table[key]

	current atomic.Pointer[Keys]
	loading sync.Mutex
	loaded  map[string][]byte
}

// Exists reports whether the store has keys.
func Exists(ctx context.Context, s store.Store) (bool, error) {
	keys, err := s.ReadShelf(ctx, shelfName)
	return len(keys) > 0, err
}

// Open opens the keys in the store, having made them if there are none.
func Open(ctx context.Context, o Options) (*Keyring, error) {
	k := &Keyring{Options: o, table: store.NewTable[key](o.Store, shelfName)}
	if exists, err := Exists(ctx, o.Store); err != nil {
		return nil, err
	} else if !exists {
		if err := k.create(ctx); err != nil {
			return nil, err
		}
	}
	if _, err := k.Refresh(ctx); err != nil {
		return nil, err
	}
	return k, k.change(ctx, func(s *shelf) error {
		s.edit(purposeIssuer, Active, func(issuer *key) { issuer.serveAt(o.Base) })
		return nil
	})
}

// Keys returns the keys as they are now.
func (k *Keyring) Keys() *Keys { return k.current.Load() }

// Knowing is Keys for one who needs a CA that another node may just have made.
func (k *Keyring) Knowing(ctx context.Context, id fleet.KeyID) (*Keys, error) {
	if k.Keys().Authority(id) != nil {
		return k.Keys(), nil
	}
	_, err := k.Refresh(ctx)
	return k.Keys(), err
}

// Signing returns the platform key of a generation, which may be just as new.
func (k *Keyring) Signing(ctx context.Context, g fleet.Generation) (crypto.Signer, error) {
	if g > k.Keys().Platform().Generation {
		if _, err := k.Refresh(ctx); err != nil {
			return nil, err
		}
	}
	return k.Keys().PlatformOf(g).Signer, nil
}

// Refresh reads the keys again if they have changed, as another node may do.
func (k *Keyring) Refresh(ctx context.Context) (more bool, err error) {
	k.loading.Lock()
	defer k.loading.Unlock()
	raw, err := k.Store.ReadShelf(ctx, shelfName)
	if err != nil || maps.EqualFunc(raw, k.loaded, bytes.Equal) {
		return false, err
	}
	stored, err := k.table.Read(ctx)
	if err != nil {
		return false, err
	}
	keys, err := k.open(stored)
	if err == nil {
		k.loaded = raw
		k.current.Store(keys)
	}
	return false, err
}

// change updates the stored keys, and takes the result into use.
func (k *Keyring) change(ctx context.Context, update func(*shelf) error) error {
	if err := k.table.Update(ctx, func(s *store.Shelf[key]) error { return update(&shelf{s}) }); err != nil {
		return err
	}
	_, err := k.Refresh(context.WithoutCancel(ctx))
	if err == nil && k.Changed != nil {
		k.Changed()
	}
	return err
}
