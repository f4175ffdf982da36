package e2e

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	cdpbrowser "github.com/chromedp/cdproto/browser"
	"github.com/chromedp/chromedp"
	"github.com/oauth2-proxy/mockoidc"

	"github.com/lamplighter-pki/lamplighter/config"
	"github.com/lamplighter-pki/lamplighter/internal/api"
	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/client"
	"github.com/lamplighter-pki/lamplighter/internal/console"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/sim"
	. "github.com/lamplighter-pki/lamplighter/internal/testkit"
	"github.com/lamplighter-pki/lamplighter/oslp"
)

func (b *browser) upload(content string) {
	path := filepath.Join(b.TempDir(), "upload.csv")
	OK(b, os.WriteFile(path, []byte(content), 0o600))
	b.do(chromedp.SetUploadFiles(chromedp.CSS("[type=file]"), []string{path}))
}

func TestADayInTheConsole(t *testing.T) {
	r := start(t)
	b := r.browser()
	b.open("/devices?standing=valid")
	b.signIn("lamp_wrong")
	b.look("sign-in")
	b.signIn(r.adminToken())
	Contains(t, Must(chromedp.Run(b.ctx, chromedp.Location())), "/devices?standing=valid")
	b.lookAtAll("empty")

	p := r.stranger("pole/7")
	b.open("/import")
	b.upload("id,public_key\npole/7,nonsense\n")
	b.follow("#check")
	Contains(t, b.text(), "1 fault", "public_key")
	b.look("import-faults")
	b.upload(fmt.Sprintf("id,public_key,address,uid,sequence\npole/7,%s,%s,%s,1\n", p.publicKey(), p.listener.Addr(), hex.EncodeToString(p.uid[:])))
	b.follow("#check")
	b.look("import-checked")
	Equal(t, "devices after the dry run", r.status().Devices.Total, 0)
	b.follow("#confirm")
	p.comply()
	b.follow("#done")
	b.follow("td a")
	call[api.Status](r, client.Post("sending", "pause"))
	b.follow("#rotate")
	Contains(t, strings.ToLower(b.text()), "all sending is paused")
	b.look("device-held")
	call[api.Status](r, client.Post("sending", "resume"))
	order := p.next()
	b.shows("under way")
	order.answer(oslp.Status_OK)
	order.download()
	Eventually(t, "the timeline fills", func() bool { return strings.Count(b.text(), "Downloaded by 127.0.0.1") == 2 })
	b.look("device")
	b.follow("a.danger")
	Contains(t, b.text(), "2 live certificates", "quarantines 1 device")
	b.look("revoke")

	trouble(r.certified(12).Devices, sim.Distrusting)
	b.open("/firmware")
	b.upload("version: R02")
	b.fill("id", "lights-R02")
	b.fill("version", "R02")
	b.follow("main .primary")
	Contains(t, b.text(), "/firmware/lights-R02.csv")
	b.open("/campaigns/new?prefix=sim-")
	b.fill("waves", "50%,10%")
	b.follow("#preview")
	Equal(t, "what was typed", evaluate[string](b, "document.querySelector('[aria-invalid]:has(+ .fault)').value"), "50%,10%")
	b.fill("waves", "3,100%")
	b.follow("#preview")
	Contains(t, b.text(), "would reach 12 devices")
	b.look("campaign-preview")
	b.follow("#create")
	b.do(chromedp.Click(chromedp.CSS("#start summary")))
	Contains(t, b.text(), "Start for 12 devices")
	b.follow("#start button")
	b.shows("halted")
	b.look("campaign")
	b.lookAtAll("full")
	b.open("/")
	b.follow("a.row.bad")
	Contains(t, b.text(), "sim-0000", "Reported its certificate invalid")

	folder := t.TempDir()
	Must(chromedp.CallBrowser(b.ctx, cdpbrowser.SetDownloadBehavior, cdpbrowser.SetDownloadBehaviorParams{Behavior: "allow", DownloadPath: folder}))
	b.open("/audit?device=pole/7")
	b.do(chromedp.Click(chromedp.CSS("#csv")))
	var export []byte
	Eventually(t, "the export is saved", func() bool {
		export, _ = os.ReadFile(filepath.Join(folder, "audit.csv"))
		return len(export) > 0
	})
	Contains(t, string(export), "token:admin", "pole/7")
	Equal(t, "other devices in it", bytes.Contains(export, []byte("sim-")), false)
}

func TestHTMLShowsAsText(t *testing.T) {
	const id, tag, description = `<img/src=x/onerror=alert(1)>"&`, "<b>bold</b>", "</dd><script>alert(2)</script>"
	r := start(t)
	p := r.stranger(id)
	p.add(api.DeviceFields{Tags: &[]string{tag}}).register(10)
	p.report(12, oslp.Event_FIRMWARE_EVENTS_ACTIVATING, description)
	b := signedIn(t, r)
	b.open("/devices")
	Contains(t, b.text(), id, tag)
	b.follow("td a")
	Contains(t, b.text(), id, tag, description)
	Equal(t, "elements that came from the text", evaluate[int](b, "document.querySelectorAll('main :is(img, script, b)').length"), 0)
}

func TestSignInThroughAnOpenIDProvider(t *testing.T) {
	provider := Must(mockoidc.Run())
	t.Cleanup(func() { _ = provider.Shutdown() })
	r := start(t)
	c := r.options.Config
	c.API = strings.TrimPrefix(r.server.APIURL(), "http://")
	c.OIDC = config.OIDC{
		Issuer: provider.Issuer(), ClientID: provider.ClientID, ClientSecret: provider.ClientSecret, RedirectURL: r.server.APIURL() + "/sign-in/callback",
		Scopes: []string{"email", "groups"}, GroupsClaim: "groups", Grants: []config.Grant{{Group: "field", Role: "viewer", Organisation: "north"}},
	}
	r.restart()
	r.stranger("ours").add(api.DeviceFields{Organisation: new("north")})
	r.stranger("theirs").add(api.DeviceFields{Organisation: new("south")})
	provider.QueueUser(&mockoidc.MockUser{Subject: "1", Groups: []string{"canteen"}})
	provider.QueueUser(&mockoidc.MockUser{Subject: "2", Email: "field@utility.example", Groups: []string{"canteen", "field"}})

	b := r.browser()
	b.open("/devices")
	b.follow("#provider")
	Contains(t, b.text(), "in no group that has a role")
	b.open("/devices")
	b.follow("#provider")
	Contains(t, b.text(), "field@utility.example · viewer in north", "ours")
	Equal(t, "what it must not see", regexp.MustCompile("theirs|Import|Audit").FindString(b.text()), "")
	Equal(t, "a callback from elsewhere", r.visit("", "GET", "/sign-in/callback?code=x&state=", nil).status, http.StatusUnauthorized)
}

// visit is a request to the console that follows no redirect.
func (r *rig) visit(cookie, method, path string, form url.Values, headers ...string) response {
	r.Helper()
	return r.send(method, r.server.APIURL()+path, form.Encode(), append(headers, "Cookie", cookie, "Content-Type", "application/x-www-form-urlencoded")...)
}

func (r *rig) cookieOf(token string) string {
	cookie := Must(http.ParseSetCookie(r.visit("", "POST", "/sign-in", url.Values{"token": {token}}).header.Get("Set-Cookie")))
	Equal(r, "HttpOnly and SameSite", cookie.HttpOnly && cookie.SameSite == http.SameSiteLaxMode, true)
	return cookie.Name + "=" + cookie.Value
}

func TestConsoleGuards(t *testing.T) {
	r := start(t)
	r.stranger("d").add(api.DeviceFields{})
	signIn := func(role auth.Role) (string, url.Values) {
		_, token, err := r.server.Services().Tokens.Create(t.Context(), auth.Caller{Role: auth.RoleAdmin}, auth.Token{Name: string(role), Role: role}, 0)
		OK(t, err)
		cookie := r.cookieOf(token)
		return cookie, url.Values{"csrf": regexp.MustCompile(`name="csrf" value="(\w+)"`).FindStringSubmatch(r.visit(cookie, "GET", "/", nil).body)[1:]}
	}
	operator, form := signIn(auth.RoleOperator)
	viewer, viewersForm := signIn(auth.RoleViewer)
	const rotate = "/device/rotate?id=d"
	for what, got := range map[string]response{
		"no form token":       r.visit(operator, "POST", rotate, nil),
		"another's":           r.visit(operator, "POST", rotate, viewersForm),
		"another site":        r.visit(operator, "POST", rotate, form, "Sec-Fetch-Site", "cross-site"),
		"a viewer":            r.visit(viewer, "POST", rotate, viewersForm),
		"an operator's audit": r.visit(operator, "GET", "/audit", nil),
	} {
		Equal(t, what, got.status, http.StatusForbidden)
	}
	Equal(t, "jobs", len(r.jobs("d")), 0)
	Equal(t, "the real form", r.visit(operator, "POST", rotate, form).status, http.StatusSeeOther)
	Equal(t, "a viewer is offered it", strings.Contains(r.visit(viewer, "GET", "/device?id=d", nil).body, "Rotate"), false)

	for _, next := range []string{"//evil.example", `/\evil.example`, "https://evil.example", "/\t/evil.example"} {
		Equal(t, next, r.visit("", "POST", "/sign-in", url.Values{"token": {r.adminToken()}, "next": {next}}).header.Get("Location"), "/")
	}
	link := console.Link(Must(r.server.Services().Gate.NewLink(t.Context(), r.adminToken())))
	Equal(t, "a link, twice", []int{r.visit("", "GET", link, nil).status, r.visit("", "GET", link, nil).status}, []int{http.StatusSeeOther, http.StatusUnauthorized})

	Must(r.server.Services().Tokens.Revoke(t.Context(), auth.Caller{Role: auth.RoleAdmin}, "viewer"))
	Equal(t, "after its token is revoked", r.visit(viewer, "GET", "/ca", nil).header.Get("Location"), "/sign-in?next=%2Fca")
	r.clock.Advance(9 * time.Hour)
	expired := r.visit(operator, "POST", rotate, form, "Referer", r.server.APIURL()+"/device?id=d")
	Equal(t, "after it has expired", expired.header.Get("Location"), "/sign-in?next=%2Fdevice%3Fid%3Dd")
}

// populate adds n watched devices straight to the store. All have a valid
// certificate but the last sixty, which a scan would find last.
func (r *rig) populate(n int, more ...func(*fleet.Dossier)) {
	now := r.clock.Now()
	for from := 0; from < n; from += 10_000 {
		ids := make([]fleet.DeviceID, min(10_000, n-from))
		for i := range ids {
			ids[i] = fleet.DeviceID(fmt.Sprintf("pole-%07d", from+i))
		}
		OK(r, r.server.Store().UpdateAll(r.Context(), fleet.System, ids, func(i int, d *fleet.Dossier) error {
			d.Device = fleet.Device{ID: ids[i], Profile: "default", Transport: fleet.TransportOSLP, Observed: true, AddedAt: now, Standing: fleet.Missing}
			if end := now.Add(time.Duration(30+i%330) * day); from+i < n-60 {
				d.Device.Standing, d.Device.Certificate = fleet.Valid, &fleet.Held{RenewAt: end.Add(-day), NotAfter: end}
			}
			for _, change := range more {
				change(d)
			}
			return nil
		}))
	}
}

func BenchmarkConsolePages(b *testing.B) {
	small, large := start(b), start(b)
	small.populate(10_000)
	large.populate(1_000_000)
	cookies := map[*rig]string{small: small.cookieOf(small.adminToken()), large: large.cookieOf(large.adminToken())}
	for name, path := range map[string]string{"overview": "/", "devices": "/devices", "missing": "/devices?standing=missing", "failing": "/devices?failing=true"} {
		b.Run(name, func(b *testing.B) {
			took := map[*rig]time.Duration{}
			for b.Loop() {
				for r, cookie := range cookies {
					began := time.Now()
					Equal(b, "status", r.visit(cookie, "GET", path, nil).status, http.StatusOK)
					took[r] += time.Since(began)
				}
			}
			b.ReportMetric(took[large].Seconds()*1000/float64(b.N), "ms/million")
			b.ReportMetric(took[large].Seconds()/took[small].Seconds(), "ratio")
		})
	}
}
