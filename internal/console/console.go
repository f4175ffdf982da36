// Package console is the web front. It renders pages on the server from the same
// use cases as the API, and decides nothing. Every page works without its one script.
package console

import (
	"embed"
	"net/http"

	"github.com/lamplighter-pki/lamplighter/config"
	"github.com/lamplighter-pki/lamplighter/internal/api"
	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
)

//go:embed pages static
var files embed.FS

const policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"form-action 'self'; frame-ancestors 'none'; base-uri 'none'"

type console struct {
	api.Services
	provider *provider // nil without OpenID Connect
	mux      *http.ServeMux
}

// A handler answers a visit, or returns why it cannot.
type handler func(*visit) error

// New returns the handler of every page.
func New(s api.Services, oidc config.OIDC) http.Handler {
	c := &console{Services: s, provider: newProvider(oidc), mux: http.NewServeMux()}
	c.mux.Handle("GET /static/{file}", http.FileServerFS(files))
	c.open("GET /sign-in", c.signInPage)
	c.open("POST /sign-in", orElse(c.signIn, c.signInPage))
	c.open("GET "+linkPath, orElse(c.followLink, c.signInPage))
	c.open("GET /sign-in/oidc", orElse(c.leaveForProvider, c.signInPage))
	c.open("GET /sign-in/callback", orElse(c.returnFromProvider, c.signInPage))

	const view, operate = auth.View, auth.Operate
	c.page("POST /sign-out", view, c.signOut)
	c.page("GET /{$}", view, c.overview)
	c.page("GET /devices", view, c.devices)
	c.page("GET /device", view, c.device)
	c.page("POST /device/{action}", operate, orElse(c.actOnDevice, c.device))
	c.page("GET /revoke", operate, c.revocation)
	c.page("POST /revoke", operate, orElse(c.revoke, c.revocation))
	c.page("GET /import", operate, c.importPage)
	c.page("POST /import", operate, orElse(c.checkImport, c.importPage))
	c.page("POST /import/confirm", operate, orElse(c.confirmImport, c.importPage))
	c.page("GET /campaigns", view, c.campaigns)
	c.page("GET /campaigns/new", operate, c.campaignForm)
	c.page("POST /campaigns/new", operate, orElse(c.createCampaign, c.campaignForm))
	c.page("GET /campaigns/{id}", view, c.campaign)
	c.page("POST /campaigns/{id}/{decision}", operate, orElse(c.steer, c.campaign))
	// A form that failed leaves the browser at its address, and a sign-in returns there.
	c.page("GET /device/{action}", view, c.device)
	c.page("GET /import/confirm", operate, c.importPage)
	c.page("GET /campaigns/{id}/{decision}", view, c.campaign)
	c.page("GET /jobs", view, c.jobs)
	c.page("GET /certificates", view, c.certificates)
	c.page("GET /firmware", view, c.firmware)
	c.page("POST /firmware", operate, orElse(c.addImage, c.firmware))
	c.page("GET /ca", view, c.hierarchy)
	c.page("GET /audit", auth.Audit, c.audit)
	c.page("GET /audit/export", auth.Audit, orElse(c.exportAudit, c.audit))
	c.page("/", view, func(*visit) error { return problem.NotFound.Errorf("there is no such page") })

	guarded := http.NewCrossOriginProtection().Handler(c.mux)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", policy)
		w.Header().Set("Referrer-Policy", "same-origin")
		w.Header().Set("Cache-Control", "no-store")
		guarded.ServeHTTP(w, r)
	})
}

// open adds a route that needs no sign-in.
func (c *console) open(pattern string, h handler) {
	c.mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
		v := c.newVisit(w, r)
		if err := orElse(h, errorPage)(v); err != nil {
			http.Error(w, c.Refuse(v.ctx, "console", err).Detail, http.StatusInternalServerError)
		}
	})
}

// page adds a route for those who are signed in and have a permission.
func (c *console) page(pattern string, needs auth.Permission, h handler) {
	c.open(pattern, func(v *visit) error {
		if ok, err := c.identify(v); !ok {
			return err
		} else if err := v.Caller.Require(needs); err != nil {
			return err
		} else if err := v.readSignedForm(); err != nil {
			return err
		}
		defer v.dropUploads()
		return h(v)
	})
}

// orElse shows a page with what went wrong, and what was typed, if try fails.
func orElse(try, page handler) handler {
	return func(v *visit) error {
		if v.failed(try(v)) {
			return page(v)
		}
		return nil
	}
}

func errorPage(v *visit) error { return show(v, "error", v.Problem.Title, struct{}{}) }
