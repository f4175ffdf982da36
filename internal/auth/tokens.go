package auth

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
	"github.com/lamplighter-pki/lamplighter/internal/store"
)

// secretPrefix lets a secret scanner, or a person, recognise a token.
const secretPrefix = "lamp_"

const maxTokenName = 64

// A Token lets its bearer call the API. It is stored under the hash of its
// secret. The secret has 130 random bits, so a fast hash is enough.
type Token struct {
	// Name stands in the audit log, so it is never used for another token.
	Name         string             `json:"name"`
	Role         Role               `json:"role"`
	Organisation fleet.Organisation `json:"organisation,omitempty"`
	CreatedAt    time.Time          `json:"created_at"`
	CreatedBy    string             `json:"created_by"`
	ExpiresAt    time.Time          `json:"expires_at,omitzero"`
	RevokedAt    time.Time          `json:"revoked_at,omitzero"`
}

// Standing returns "active", "expired" or "revoked".
func (t Token) Standing(now time.Time) string {
	switch {
	case !t.RevokedAt.IsZero():
		return "revoked"
	case !t.ExpiresAt.IsZero() && !now.Before(t.ExpiresAt):
		return "expired"
	}
	return active
}

const active = "active"

// Tokens issues and revokes tokens.
type Tokens struct {
	table store.Table[Token]
}

type tokenShelf = store.Shelf[Token]

// NewTokens returns the tokens in s.
func NewTokens(s store.Store) *Tokens { return &Tokens{table: store.NewTable[Token](s, "tokens")} }

// NewSecret draws the secret of a token.
func NewSecret() string { return secretPrefix + strings.ToLower(rand.Text()) }

// HashOf returns the form in which a secret is stored.
func HashOf(secret string) string {
	sum := sha256.Sum256([]byte(secret))
	return hex.EncodeToString(sum[:])
}

// Create returns a new token and its secret, which cannot be had again. A token
// never reaches further, or lasts longer, than the caller who makes it.
func (t *Tokens) Create(ctx context.Context, caller Caller, token Token, lifetime time.Duration) (Token, string, error) {
	if err := caller.Narrow(Grant, &token.Organisation); err != nil {
		return token, "", err
	}
	_, errRole := fleet.OneOf("role", string(token.Role), Roles)
	_, errOrganisation := fleet.ParseOrganisation(string(token.Organisation))
	if err := cmp.Or(fleet.CheckWord("name", token.Name, maxTokenName), errRole, errOrganisation); err != nil {
		return token, "", err
	}
	secret := NewSecret()
	err := t.table.Update(ctx, func(s *tokenShelf) error {
		if _, taken := named(s, token.Name); taken {
			return problem.Conflict.Errorf("the name %s is taken", token.Name).In("name").WithHint("a name stands for one token in the audit log, even after that is revoked")
		}
		if token.ExpiresAt = caller.ExpiresAt; lifetime > 0 && (caller.ExpiresAt.IsZero() || s.Now.Add(lifetime).Before(caller.ExpiresAt)) {
			token.ExpiresAt = s.Now.Add(lifetime)
		}
		token = add(s, caller.Actor, HashOf(secret), token)
		return nil
	})
	return token, secret, err
}

func named(s *tokenShelf, name string) (hash string, found bool) {
	for hash, token := range s.Documents {
		if token.Name == name {
			return hash, true
		}
	}
	return "", false
}

func add(s *tokenShelf, by fleet.Actor, hash string, token Token) Token {
	token.CreatedAt, token.CreatedBy = s.Now, by.Name
	s.Documents[hash] = token
	detail := fmt.Sprintf("%s, role %s", token.Name, token.Role)
	if !token.ExpiresAt.IsZero() {
		detail += ", until " + token.ExpiresAt.Format(time.RFC3339)
	}
	s.Record(by, fleet.Record{Action: fleet.TokenCreated, Organisation: token.Organisation, Detail: detail})
	return token
}

func revoke(s *tokenShelf, by fleet.Actor, hash string) Token {
	token := s.Documents[hash]
	if token.RevokedAt.IsZero() {
		token.RevokedAt = s.Now
		s.Documents[hash] = token
		s.Record(by, fleet.Record{Action: fleet.TokenRevoked, Organisation: token.Organisation, Detail: token.Name})
	}
	return token
}

// List returns the tokens that the caller sees, by name.
func (t *Tokens) List(ctx context.Context, caller Caller) (tokens []Token, err error) {
	if err := caller.Require(Grant); err != nil {
		return nil, err
	}
	all, err := t.table.Read(ctx)
	for _, token := range all {
		if caller.Sees(token.Organisation) {
			tokens = append(tokens, token)
		}
	}
	slices.SortFunc(tokens, func(a, b Token) int { return strings.Compare(a.Name, b.Name) })
	return tokens, err
}

// Revoke ends a token at once.
func (t *Tokens) Revoke(ctx context.Context, caller Caller, name string) (token Token, err error) {
	if err := caller.Require(Grant); err != nil {
		return token, err
	}
	err = t.table.Update(ctx, func(s *tokenShelf) error {
		missing := problem.NotFound.Errorf("there is no token %q", fleet.Remark(name))
		hash, found := named(s, name)
		if !found {
			return missing
		} else if !caller.Sees(s.Documents[hash].Organisation) {
			return Hide(missing, "")
		}
		token = revoke(s, caller.Actor, hash)
		return nil
	})
	return token, err
}

// None reports whether no token was ever made.
func (t *Tokens) None(ctx context.Context) (bool, error) {
	all, err := t.table.Read(ctx)
	return len(all) == 0, err
}

// Install makes hash that of the data folder's admin token, and revokes the one
// before it. It checks no permission: the folder's own do that.
func (t *Tokens) Install(ctx context.Context, hash string) error {
	return t.table.Update(ctx, func(s *tokenShelf) error {
		if _, done := s.Documents[hash]; done {
			return nil
		}
		for old, token := range s.Documents {
			if token.CreatedBy == fleet.FolderKeeper.Name {
				revoke(s, fleet.FolderKeeper, old)
			}
		}
		for name, n := "admin", 2; ; name, n = fmt.Sprint("admin-", n), n+1 {
			if _, taken := named(s, name); !taken {
				add(s, fleet.FolderKeeper, hash, Token{Name: name, Role: RoleAdmin})
				return nil
			}
		}
	})
}
