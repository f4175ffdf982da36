package server

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"

	"github.com/lamplighter-pki/lamplighter/ca"
	"github.com/lamplighter-pki/lamplighter/internal/datadir"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/hsm"
	"github.com/lamplighter-pki/lamplighter/internal/keyring"
	"github.com/lamplighter-pki/lamplighter/internal/pemfile"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
	"github.com/lamplighter-pki/lamplighter/internal/store"
	"github.com/lamplighter-pki/lamplighter/internal/store/bolt"
	"github.com/lamplighter-pki/lamplighter/oslp"
)

// A first start goes: store, master key, keys, token, public files. Each step is
// whole or absent, so after a crash the next start carries on. The public files
// come last, and so show that this folder has had a CA.

func (s *Server) openStore(ctx context.Context) (store.Store, error) {
	dir := s.dir
	if err := os.MkdirAll(string(dir), 0o700); err != nil {
		return nil, fmt.Errorf("making the data folder: %w", err)
	} else if s.options.Config.Store != "" {
		return s.awaitDatabase(ctx)
	}
	if dir.Has(datadir.Restoring) && !dir.HasStore() {
		return nil, problem.Conflict.Errorf("a restore into %s did not finish", dir).WithHint("run it again; to have a new CA instead, delete %s", dir.Path(datadir.Restoring))
	} else if dir.HasHadCA() && !dir.HasStore() {
		return nil, lostCA(dir)
	}
	return bolt.Open(dir.Path(datadir.Store), s.options.Clock)
}

func lostCA(dir datadir.Dir) error {
	return problem.Conflict.Errorf("%s has had a CA, but its store is missing or empty", dir).
		WithHint("put the store back, name it with --store, or run lamplighter restore; a new CA would strand every device, so it is made only in a folder without any of %s", datadir.Public)
}

func (s *Server) openKeys(ctx context.Context) error {
	c := s.options.Config
	exists, err := keyring.Exists(ctx, s.store)
	if err != nil {
		return err
	}
	if !exists && s.dir.HasHadCA() {
		return lostCA(s.dir)
	}
	master, err := masterKey(s.dir, !exists)
	if err != nil {
		return err
	}
	options := keyring.Options{Store: s.store, Master: master, CA: c.CA, Base: strings.TrimSuffix(cmp.Or(c.CA.URL, "http://"+s.Domain()), "/")}
	if c.HSM.URI != "" {
		if s.token, err = hsm.Open(c.HSM.URI, c.HSM.PIN); err != nil {
			return err
		}
		options.HSM = s.token
	}
	s.keys, err = keyring.Open(ctx, options)
	if errors.Is(err, ca.ErrWrongMasterKey) {
		return problem.Conflict.Errorf("%s: %w", s.dir.Path(datadir.MasterKey), err).WithHint("put back the master key that this store was made with")
	} else if err != nil {
		return err
	}
	if !exists {
		s.options.Log.Info("made a root and an issuing CA; keep a copy of the master key apart from the store", "master_key", s.dir.Path(datadir.MasterKey))
	}
	return s.takeOverPlatformKey(ctx)
}

func masterKey(dir datadir.Dir, mayCreate bool) (*ca.MasterKey, error) {
	const hint = "the keys in the store cannot be opened without it; put it back from your copy"
	text, err := dir.Read(datadir.MasterKey)
	switch {
	case errors.Is(err, fs.ErrNotExist) && mayCreate:
		master, err := ca.NewMasterKey()
		if err != nil {
			return nil, err
		}
		return master, dir.Write(datadir.MasterKey, master.Export())
	case err != nil:
		return nil, problem.Conflict.Errorf("reading the master key: %w", err).WithHint(hint)
	}
	master, err := ca.ParseMasterKey(text)
	if err != nil {
		return nil, problem.Conflict.Errorf("%s: %w", dir.Path(datadir.MasterKey), err).WithHint(hint)
	}
	return master, nil
}

// takeOverPlatformKey adopts the configured key, as long as no device has shown
// that it trusts the one in the store.
func (s *Server) takeOverPlatformKey(ctx context.Context) error {
	path := s.options.Config.PlatformKey
	if path == "" {
		return nil
	}
	private, err := readPlatformKey(path)
	if err != nil {
		return err
	}
	return s.keys.TakeOver(ctx, private, func() error {
		for device, err := range store.AllDevices(ctx, s.store, fleet.DeviceFilter{}) {
			if err != nil {
				return err
			} else if trustsUs(device) {
				return problem.Conflict.Errorf("%s is not the platform key that devices already use with this service", path).
					WithHint("leave platform_key out: the key in the store is the one they trust; if they were only a rehearsal, use a new data folder")
			}
		}
		return nil
	})
}

func readPlatformKey(path string) (keyring.Private, error) {
	if strings.HasPrefix(path, "pkcs11:") {
		return keyring.Private{URI: path}, nil
	}
	data, err := os.ReadFile(path)
	if err != nil {
		return keyring.Private{}, problem.NotFound.Errorf("reading the platform key: %w", err).WithHint("if an earlier start has taken it into the store, leave platform_key out")
	}
	key, err := oslp.ParsePrivateKey(data)
	if err != nil {
		return keyring.Private{}, fmt.Errorf("%s: %w", path, err)
	}
	return keyring.Private{Signer: key}, nil
}

// trustsUs wants more than a message from the device, which may be a complaint
// that it cannot verify ours.
func trustsUs(d fleet.Device) bool {
	return d.CallsIn() && (!d.Session.RegisteredAt.IsZero() || d.Certificate != nil && d.Certificate.Job != "")
}

// publish writes the files that clients and devices need.
func (s *Server) publish(context.Context) error {
	s.keys.Changed = func() { _ = s.publishKeys() } // followKeys tries again, and reports
	return cmp.Or(s.publishKeys(), s.dir.Write(datadir.APIURL, []byte(s.APIURL()+"\n")))
}

func (s *Server) publishKeys() error {
	s.publishing.Lock()
	defer s.publishing.Unlock()
	keys := s.keys.Keys()
	return errors.Join(
		s.dir.Write(datadir.PlatformKey, pemfile.PublicKey([]byte(keys.Platform().Key))),
		s.dir.Write(datadir.AuditKey, []byte(s.services.Audit.PublicKey()+"\n")),
		s.dir.Write(datadir.Root, pemfile.Certificates(keys.Anchors()...)),
	)
}

// followKeys keeps the keyring, and the files, in step with the store.
func (s *Server) followKeys(ctx context.Context) (more bool, err error) {
	_, err = s.keys.Refresh(ctx)
	return false, cmp.Or(err, s.publishKeys())
}
