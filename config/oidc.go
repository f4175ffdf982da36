package config

import (
	"errors"
	"net/netip"
	"net/url"
	"strings"
)

// OIDC says how people sign in to the console through an OpenID provider.
// Without an Issuer, only tokens do.
type OIDC struct {
	Issuer, ClientID, ClientSecret string
	// RedirectURL is the console's address, followed by /sign-in/callback.
	RedirectURL string
	// Scopes are asked for beside openid. GroupsClaim names the claim with the groups.
	Scopes      []string
	GroupsClaim string
	// Of Grants, the first that fits a person counts.
	Grants []Grant
}

// A Grant gives the members of a group a role, in one organisation or in all.
type Grant struct{ Group, Role, Organisation string }

// grant reads GROUP=ROLE or GROUP=ROLE@ORGANISATION.
func grant(s string) (g Grant, err error) {
	at := strings.LastIndex(s, "=")
	role, organisation, limited := strings.Cut(s[at+1:], "@")
	if at < 1 || limited && organisation == "" {
		return g, errors.New("must be GROUP=ROLE or GROUP=ROLE@ORGANISATION")
	}
	g.Group, g.Organisation = s[:at], organisation
	g.Role, err = word("viewer", "auditor", "operator", "admin")(role)
	return g, err
}

// guardedURL allows plain HTTP only where nobody can listen in.
func guardedURL(s string) (string, error) {
	u, err := url.Parse(s)
	if err == nil && u.Host != "" {
		ip, _ := netip.ParseAddr(u.Hostname())
		if u.Scheme == "https" || u.Scheme == "http" && (ip.IsLoopback() || u.Hostname() == "localhost") {
			return s, nil
		}
	}
	return "", errors.New("must be an https:// URL, or an http:// one on loopback")
}

func (o OIDC) incomplete() bool {
	return o.Issuer != "" && (o.ClientID == "" || o.RedirectURL == "" || len(o.Grants) == 0)
}
