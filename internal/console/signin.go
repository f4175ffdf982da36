package console

import (
	"errors"
	"net/http"
	"net/url"
	"strings"

	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
)

const (
	signInCookie = "lamplighter"
	linkPath     = "/sign-in/link"
)

// Link returns the path at which a code from [auth.Gate.NewLink] signs in.
func Link(code string) string { return linkPath + "?code=" + code }

func (v *visit) cookie(name string) string {
	if c, err := v.r.Cookie(name); err == nil {
		return c.Value
	}
	return ""
}

// setCookie removes the cookie if it has no value. It is Lax, since a Strict one
// would not be sent on the way back from an OpenID provider.
func (v *visit) setCookie(name, text string) {
	c := http.Cookie{Name: name, Value: text, Path: "/", HttpOnly: true, SameSite: http.SameSiteLaxMode}
	if c.Secure = v.r.TLS != nil || v.r.Header.Get("X-Forwarded-Proto") == "https"; text == "" {
		c.MaxAge = -1
	}
	http.SetCookie(v.w, &c)
}

// identify finds the caller, or else sends the browser to sign in and come back.
func (c *console) identify(v *visit) (ok bool, _ error) {
	secret := v.cookie(signInCookie)
	caller, err := c.Gate.SignedIn(v.ctx, secret, v.Caller.Source)
	if !errors.Is(err, problem.Unauthenticated) {
		v.Caller, v.CSRF = caller, auth.HashOf("form "+secret)
		return err == nil, err
	}
	back := v.r.URL
	if v.r.Method == http.MethodPost { // to the page that had the form
		if back, err = url.Parse(v.r.Referer()); err != nil {
			back = &url.URL{}
		}
	}
	return false, v.redirect("/sign-in?" + url.Values{"next": {back.RequestURI()}}.Encode())
}

// local lets a path through only if it cannot lead a browser to another site.
func local(next string) string {
	if _, err := url.ParseRequestURI(next); err != nil || next[0] != '/' || strings.HasPrefix(next, "//") || strings.Contains(next, `\`) {
		return "/"
	}
	return next
}

func (v *visit) enter(secret, next string, err error) error {
	if err != nil {
		return err
	}
	v.setCookie(signInCookie, secret)
	return v.redirect(local(next))
}

func (c *console) signInPage(v *visit) error {
	return show(v, "sign-in", "Sign in", struct{ Provider bool }{c.provider != nil})
}

func (c *console) signIn(v *visit) error {
	if err := v.readForm(formMemory); err != nil {
		return err
	}
	defer v.dropUploads()
	secret, err := c.Gate.SignIn(v.ctx, strings.TrimSpace(v.r.PostFormValue("token")), v.Caller.Source)
	if errors.Is(err, problem.Unauthenticated) {
		err = problem.Unauthenticated.Errorf("%w", err).In("token")
	}
	return v.enter(secret, v.Form.Get("next"), err)
}

func (c *console) followLink(v *visit) error {
	secret, err := c.Gate.FollowLink(v.ctx, v.Form.Get("code"))
	return v.enter(secret, v.Form.Get("next"), err)
}

func (c *console) signOut(v *visit) error {
	if err := c.Gate.SignOut(v.ctx, v.cookie(signInCookie)); err != nil {
		return err
	}
	v.setCookie(signInCookie, "")
	return v.redirect("/sign-in")
}
