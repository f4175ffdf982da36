package auth

import (
	"context"
	"crypto/rand"
	"maps"
	"net/netip"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
	"github.com/lamplighter-pki/lamplighter/internal/store"
)

const (
	signInLifetime = 8 * time.Hour
	linkLifetime   = time.Hour
)

// A signIn is a browser's, stored under the hash of its cookie. It stands for a
// token, and then ends with it, or else for a person whom a provider vouched for.
type signIn struct {
	Token        string             `json:"token,omitempty"`
	Name         string             `json:"name,omitempty"`
	User         string             `json:"user,omitempty"`
	Role         Role               `json:"role,omitempty"`
	Organisation fleet.Organisation `json:"organisation,omitempty"`
	// Link marks one that is only good for being traded, once, for a real one.
	Link  bool      `json:"link,omitempty"`
	Until time.Time `json:"until"`
}

func (g *Gate) signIns() store.Table[signIn] { return store.NewTable[signIn](g.store, "sign-ins") }

func (g *Gate) begin(ctx context.Context, s signIn, lifetime time.Duration) (secret string, _ error) {
	secret = rand.Text()
	return secret, g.signIns().Update(ctx, func(shelf *store.Shelf[signIn]) error {
		maps.DeleteFunc(shelf.Documents, func(_ string, old signIn) bool { return !shelf.Now.Before(old.Until) })
		s.Until = shelf.Now.Add(lifetime)
		shelf.Documents[HashOf(secret)] = s
		return nil
	})
}

// SignIn trades a token for the secret of a sign-in.
func (g *Gate) SignIn(ctx context.Context, token string, source netip.Addr) (string, error) {
	if _, err := g.Token(ctx, token, source); err != nil {
		return "", err
	}
	return g.begin(ctx, signIn{Token: HashOf(token)}, signInLifetime)
}

// SignInAs returns the secret of a sign-in for a caller that [Gate.Admit] has let in.
func (g *Gate) SignInAs(ctx context.Context, c Caller) (string, error) {
	return g.begin(ctx, signIn{Name: c.Name, User: c.User, Role: c.Role, Organisation: c.Organisation}, signInLifetime)
}

// NewLink returns a code that signs in once, as the bearer of a token.
func (g *Gate) NewLink(ctx context.Context, token string) (string, error) {
	return g.begin(ctx, signIn{Token: HashOf(token), Link: true}, linkLifetime)
}

// FollowLink trades a code for the secret of a sign-in.
func (g *Gate) FollowLink(ctx context.Context, code string) (string, error) {
	link, err := g.end(ctx, code)
	if err != nil {
		return "", err
	} else if !link.Link || !g.store.Now().Before(link.Until) {
		return "", problem.Unauthenticated.Errorf("the link has been used, or has expired")
	}
	return g.begin(ctx, signIn{Token: link.Token}, signInLifetime)
}

// SignedIn returns the caller behind a sign-in's secret.
func (g *Gate) SignedIn(ctx context.Context, secret string, source netip.Addr) (c Caller, _ error) {
	s, found, err := g.signIns().Get(ctx, HashOf(secret))
	switch {
	case err != nil:
	case !found || s.Link || !g.store.Now().Before(s.Until):
		err = problem.Unauthenticated.Errorf("the sign-in has ended")
	case s.Token != "":
		c, err = g.holder(ctx, s.Token)
	default:
		c = Caller{Actor: fleet.Actor{Name: s.Name, User: s.User}, Role: s.Role, Organisation: s.Organisation, ExpiresAt: s.Until}
	}
	c.Source = source
	return c, err
}

// SignOut ends a sign-in.
func (g *Gate) SignOut(ctx context.Context, secret string) error {
	_, err := g.end(ctx, secret)
	return err
}

func (g *Gate) end(ctx context.Context, secret string) (ended signIn, _ error) {
	hash := HashOf(secret)
	err := g.signIns().Update(ctx, func(shelf *store.Shelf[signIn]) error {
		ended = shelf.Documents[hash]
		delete(shelf.Documents, hash)
		return nil
	}, hash)
	return ended, err
}
