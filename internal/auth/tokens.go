package auth

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"net/netip"
	"strings"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
	"github.com/lamplighter-pki/lamplighter/internal/store"
)

// secretPrefix lets a secret scanner, or a person, recognise a token.
const secretPrefix = "lamp_"

// A Token lets its bearer call the API. It is stored under the hash of its
// secret. The secret has 130 random bits, so a fast hash is enough.
type Token struct {
	Name         string             `json:"name"`
	Role         Role               `json:"role"`
	Organisation fleet.Organisation `json:"organisation,omitempty"`
	CreatedAt    time.Time          `json:"created_at"`
}

// Tokens issues and checks tokens.
type Tokens struct {
	table store.Table[Token]
}

// NewTokens returns the tokens in s.
func NewTokens(s store.Store) *Tokens { return &Tokens{table: store.NewTable[Token](s, "tokens")} }

func newSecret() string { return secretPrefix + strings.ToLower(rand.Text()) }

func hashOf(secret string) string {
	sum := sha256.Sum256([]byte(secret))
	return hex.EncodeToString(sum[:])
}

// Bootstrap makes the first admin token, unless there are tokens already. It
// has the secret saved first, so a crash cannot leave a token that nobody holds.
func (t *Tokens) Bootstrap(ctx context.Context, save func(secret string) error) error {
	if all, err := t.table.Read(ctx); err != nil || len(all) > 0 {
		return err
	}
	secret := newSecret()
	if err := save(secret); err != nil {
		return err
	}
	return t.table.Update(ctx, func(s *store.Shelf[Token]) error {
		s.Documents[hashOf(secret)] = Token{Name: "admin", Role: RoleAdmin, CreatedAt: s.Now}
		s.Record(fleet.System, fleet.Record{Action: fleet.TokenCreated, Detail: "admin, role admin"})
		return nil
	})
}

// Bearer returns the token in an Authorization header, if it has one.
func Bearer(header string) string {
	if scheme, secret, _ := strings.Cut(header, " "); strings.EqualFold(scheme, "Bearer") {
		return strings.TrimSpace(secret)
	}
	return ""
}

// Authenticate returns the bearer of a secret.
func (t *Tokens) Authenticate(ctx context.Context, secret string, source netip.Addr) (Caller, error) {
	token, found, err := t.table.Get(ctx, hashOf(secret))
	if err != nil {
		return Caller{}, err
	}
	if !found {
		return Caller{}, problem.Unauthenticated.Errorf("the token is missing or not valid").
			WithHint("send Authorization: Bearer TOKEN; the first token is in admin.token in the data folder")
	}
	return Caller{Actor: fleet.Actor{Name: "token:" + token.Name, Source: source}, Role: token.Role, Organisation: token.Organisation}, nil
}
