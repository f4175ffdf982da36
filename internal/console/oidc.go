package console

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"net/url"
	"slices"
	"sync/atomic"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"golang.org/x/oauth2"

	"github.com/lamplighter-pki/lamplighter/config"
	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
)

const (
	// flowCookie holds a sign-in that is away at the provider, so any node can finish it.
	flowCookie      = "lamplighter-oidc"
	providerTimeout = 15 * time.Second
)

// A provider is looked up on first use, so that the service starts while it is down.
type provider struct {
	config.OIDC
	found atomic.Pointer[oidc.Provider]
}

func newProvider(settings config.OIDC) *provider {
	if settings.Issuer == "" {
		return nil
	}
	return &provider{OIDC: settings}
}

func (p *provider) client(ctx context.Context) (*oauth2.Config, error) {
	if p == nil {
		return nil, problem.NotFound.Errorf("no OpenID provider is configured")
	} else if p.found.Load() == nil {
		found, err := oidc.NewProvider(ctx, p.Issuer)
		if err != nil {
			return nil, problem.Unavailable.Errorf("the OpenID provider cannot be reached: %w", err).WithHint("a token still works")
		}
		p.found.Store(found)
	}
	return &oauth2.Config{
		ClientID: p.ClientID, ClientSecret: p.ClientSecret, RedirectURL: p.RedirectURL,
		Endpoint: p.found.Load().Endpoint(), Scopes: append([]string{oidc.ScopeOpenID}, p.Scopes...),
	}, nil
}

func (c *console) leaveForProvider(v *visit) error {
	ctx, cancel := context.WithTimeout(v.ctx, providerTimeout)
	defer cancel()
	client, err := c.provider.client(ctx)
	if err != nil {
		return err
	}
	state, nonce, verifier := rand.Text(), rand.Text(), oauth2.GenerateVerifier()
	v.setCookie(flowCookie, url.Values{"state": {state}, "nonce": {nonce}, "verifier": {verifier}, "next": {v.Form.Get("next")}}.Encode())
	return v.redirect(client.AuthCodeURL(state, oidc.Nonce(nonce), oauth2.S256ChallengeOption(verifier)))
}

func (c *console) returnFromProvider(v *visit) error {
	flow, _ := url.ParseQuery(v.cookie(flowCookie)) // a damaged one has no state
	v.setCookie(flowCookie, "")
	if state := flow.Get("state"); state == "" || state != v.Form.Get("state") {
		return problem.Unauthenticated.Errorf("this sign-in was not started in this browser").WithHint("try again")
	} else if refusal := v.Form.Get("error"); refusal != "" {
		return problem.Unauthenticated.Errorf("the provider refused: %s", fleet.Remark(refusal))
	}
	caller, err := c.Gate.Admit(v.ctx, flow.Get("state"), v.Caller.Source, func() (auth.Caller, error) {
		return c.provider.identify(v.ctx, v.Form.Get("code"), flow)
	})
	if err != nil {
		return err
	}
	secret, err := c.Gate.SignInAs(v.ctx, caller)
	return v.enter(secret, flow.Get("next"), err)
}

// identify trades a code for a person, with the role of the first grant that fits.
func (p *provider) identify(ctx context.Context, code string, flow url.Values) (auth.Caller, error) {
	ctx, cancel := context.WithTimeout(ctx, providerTimeout)
	defer cancel()
	client, err := p.client(ctx)
	if err != nil {
		return auth.Caller{}, err
	}
	token, err := client.Exchange(ctx, code, oauth2.VerifierOption(flow.Get("verifier")))
	if err != nil {
		return auth.Caller{}, problem.Unauthenticated.Errorf("the provider did not take the code: %s", fleet.Remark(err.Error()))
	}
	raw, _ := token.Extra("id_token").(string)
	id, err := p.found.Load().Verifier(&oidc.Config{ClientID: p.ClientID}).Verify(ctx, raw)
	if err != nil {
		return auth.Caller{}, problem.Unauthenticated.Errorf("the ID token is not valid: %w", err)
	} else if id.Nonce != flow.Get("nonce") {
		return auth.Caller{}, problem.Unauthenticated.Errorf("the ID token is for another sign-in")
	}

	var claims map[string]json.RawMessage
	if err := id.Claims(&claims); err != nil {
		return auth.Caller{}, err
	}
	groups := append(claim[[]string](claims, p.GroupsClaim), claim[string](claims, p.GroupsClaim))
	// Only the subject is stable and unique. The rest is for people to read.
	actor := fleet.Actor{Name: "oidc:" + fleet.Remark(id.Subject), User: fleet.Remark(cmp.Or(claim[string](claims, "email"), claim[string](claims, "preferred_username")))}
	for _, grant := range p.Grants {
		if slices.Contains(groups, grant.Group) {
			return auth.Caller{Actor: actor, Role: auth.Role(grant.Role), Organisation: fleet.Organisation(grant.Organisation)}, nil
		}
	}
	return auth.Caller{Actor: actor}, problem.Forbidden.Errorf("%s is in no group that has a role here", cmp.Or(actor.User, actor.Name)).WithHint("oidc.groups lists those that do")
}

// claim returns the zero T for one that is missing, or of another type.
func claim[T any](claims map[string]json.RawMessage, name string) (found T) {
	_ = json.Unmarshal(claims[name], &found)
	return found
}
