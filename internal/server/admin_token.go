package server

import (
	"context"
	"errors"
	"io/fs"
	"os"

	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/datadir"
)

// ClaimAdminToken writes a new admin token into a data folder, with a claim for
// the service to honour. Going by the folder works whether or not the service is
// running, and asks for just the access that the master key does.
func ClaimAdminToken(dir datadir.Dir) error {
	secret := auth.NewSecret()
	if err := dir.Write(datadir.AdminToken, []byte(secret+"\n")); err != nil {
		return err
	}
	return dir.Write(datadir.TokenClaim, []byte(auth.HashOf(secret)))
}

// firstToken makes the admin token of a new store.
func (s *Server) firstToken(ctx context.Context) error {
	none, err := auth.NewTokens(s.store).None(ctx)
	if err == nil && none {
		err = ClaimAdminToken(s.dir)
	}
	if err == nil {
		_, err = s.honourClaim(ctx)
	}
	return err
}

func (s *Server) honourClaim(ctx context.Context) (more bool, err error) {
	hash, err := s.dir.Read(datadir.TokenClaim)
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	if err := auth.NewTokens(s.store).Install(ctx, string(hash)); err != nil {
		return false, err
	}
	return false, os.Remove(s.dir.Path(datadir.TokenClaim))
}
