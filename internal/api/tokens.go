package api

import (
	"context"
	"net/http"
	"time"

	"github.com/lamplighter-pki/lamplighter/config"
	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
)

// A Token lets its bearer call the API.
type Token struct {
	Name         string             `json:"name"`
	Role         auth.Role          `json:"role"`
	Organisation fleet.Organisation `json:"organisation,omitempty"`
	State        string             `json:"state" doc:"active, expired or revoked"`
	CreatedAt    time.Time          `json:"created_at"`
	CreatedBy    string             `json:"created_by"`
	ExpiresAt    time.Time          `json:"expires_at,omitzero"`
	RevokedAt    time.Time          `json:"revoked_at,omitzero"`
	Secret       string             `json:"token,omitempty" doc:"Shown once, when the token is made"`
}

// A NewToken is the request to make a token.
type NewToken struct {
	Name         string             `json:"name"`
	Role         auth.Role          `json:"role" doc:"viewer, auditor, operator or admin"`
	Organisation fleet.Organisation `json:"organisation,omitempty" doc:"The only one whose things the bearer sees"`
	ExpiresIn    string             `json:"expires_in,omitempty" doc:"Such as 12h or 90d"`
}

// duration reads an optional field such as "90d", which cannot be zero.
func duration(field, text string) (time.Duration, error) {
	if text == "" {
		return 0, nil
	}
	d, err := config.ParseDuration(text)
	if err != nil || d == 0 {
		return 0, problem.Invalid.Errorf("%s %q is not a duration such as 12h or 90d", field, fleet.Remark(text)).In(field)
	}
	return d, nil
}

func (r *routes) tokenOf(t auth.Token) Token {
	return Token{
		Name: t.Name, Role: t.Role, Organisation: t.Organisation, State: t.Standing(r.Clock()),
		CreatedAt: t.CreatedAt, CreatedBy: t.CreatedBy, ExpiresAt: t.ExpiresAt, RevokedAt: t.RevokedAt,
	}
}

func (r *routes) tokenRoutes() {
	handle(r, operation{route: "POST /tokens", id: "create-token", summary: "Make a token", status: http.StatusCreated},
		func(ctx context.Context, caller auth.Caller, in *struct{ Body NewToken }) (Token, error) {
			lifetime, err := duration("expires_in", in.Body.ExpiresIn)
			if err != nil {
				return Token{}, err
			}
			token, secret, err := r.Tokens.Create(ctx, caller, auth.Token{Name: in.Body.Name, Role: in.Body.Role, Organisation: in.Body.Organisation}, lifetime)
			shown := r.tokenOf(token)
			shown.Secret = secret
			return shown, err
		})

	handle(r, operation{route: "GET /tokens", id: "list-tokens", summary: "List tokens by name"},
		func(ctx context.Context, caller auth.Caller, in *Paging) (Page[Token], error) {
			tokens, err := r.Tokens.List(ctx, caller)
			return list(*in, "tokens", pages(tokens, err, func(t auth.Token) string { return t.Name }), r.tokenOf)
		})

	type path struct {
		Name string `path:"name"`
	}
	handle(r, operation{route: "POST /tokens/{name}/revoke", id: "revoke-token", summary: "End a token"},
		func(ctx context.Context, caller auth.Caller, in *path) (Token, error) {
			token, err := r.Tokens.Revoke(ctx, caller, in.Name)
			return r.tokenOf(token), err
		})
}
