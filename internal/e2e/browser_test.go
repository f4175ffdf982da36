package e2e

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	. "github.com/lamplighter-pki/lamplighter/internal/testkit"
)

// A browser is Chromium, on the console. Whatever it complains of fails the test.
type browser struct {
	*rig
	ctx context.Context
}

func (r *rig) browser() *browser {
	if _, err := exec.LookPath("chromium"); err != nil {
		Lacks(r, "chromium")
	}
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath("chromium"), chromedp.NoSandbox,
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))
	ctx, stop := context.WithTimeout(context.Background(), 5*time.Minute)
	ctx, closeAll := chromedp.NewExecAllocator(ctx, options...)
	ctx, closeTab := chromedp.NewContext(ctx)
	OK(r, chromedp.Do(ctx))
	messages, heard := chromedp.Console(ctx), make(chan struct{})
	go func() {
		defer close(heard)
		for m, err := range messages {
			// A page that is refused on purpose is logged too.
			if err == nil && !strings.Contains(m.Text, "responded with a status of 4") {
				r.Errorf("the browser says: %s", m.Text)
			}
		}
	}()
	r.Cleanup(func() {
		closeTab()
		closeAll()
		stop()
		<-heard
	})
	return &browser{r, ctx}
}

func (b *browser) do(steps ...chromedp.Action[chromedp.Void]) {
	b.Helper()
	OK(b, chromedp.Do(b.ctx, steps...))
}

func evaluate[T any](b *browser, script string) T {
	b.Helper()
	result, err := chromedp.Run(b.ctx, chromedp.Evaluate[T](script))
	OK(b, err)
	return result
}

func (b *browser) open(path string) { b.do(chromedp.Navigate(b.server.APIURL() + path)) }

// follow clicks something that leads to another page.
func (b *browser) follow(selector chromedp.CSS) {
	b.Helper()
	_, err := chromedp.RunResponse(b.ctx, chromedp.Click(selector))
	OK(b, err)
}

func (b *browser) fill(name, text string) {
	evaluate[string](b, fmt.Sprintf("document.querySelector('[name=%s]').value = %q", name, text))
}

func (b *browser) signIn(token string) {
	b.do(chromedp.SendKeys(chromedp.CSS("[name=token]"), token))
	b.follow("form button")
}

func (b *browser) text() string { return evaluate[string](b, "document.body.innerText") }

// shows waits, without loading the page again.
func (b *browser) shows(text string) {
	b.Helper()
	Eventually(b, "the page shows "+text, func() bool { return strings.Contains(b.text(), text) })
}

// look checks that a page fits a wide and a narrow screen. With
// LAMPLIGHTER_SCREENSHOTS set to a folder, it leaves pictures there.
func (b *browser) look(name string) {
	b.Helper()
	for _, width := range []int64{380, 1280} {
		b.do(chromedp.EmulateViewport(width, 500))
		if evaluate[bool](b, "document.documentElement.scrollWidth > innerWidth") {
			b.Errorf("%s is wider than %d pixels", name, width)
		}
		if folder := os.Getenv("LAMPLIGHTER_SCREENSHOTS"); folder != "" {
			picture := Must(chromedp.Run(b.ctx, chromedp.FullScreenshot(100)))
			OK(b, os.WriteFile(filepath.Join(folder, fmt.Sprintf("%d-%s.png", width, name)), picture, 0o600))
		}
	}
}

var consolePages = []string{"", "devices", "import", "campaigns", "campaigns/new", "jobs", "certificates", "firmware", "ca", "audit"}

func (b *browser) lookAtAll(state string) {
	for _, page := range consolePages {
		b.open("/" + page)
		Equal(b, "errors on /"+page, evaluate[int](b, "document.querySelectorAll('[role=alert]').length - document.querySelectorAll('h1').length"), -1)
		b.look(state + "-" + strings.ReplaceAll(page, "/", "-"))
	}
}

func signedIn(t *testing.T, r *rig) *browser {
	t.Helper()
	b := r.browser()
	b.open("/")
	b.signIn(r.adminToken())
	return b
}
