package cli

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"strings"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/lamplighter-pki/lamplighter/internal/api"
	"github.com/lamplighter-pki/lamplighter/internal/client"
	"github.com/lamplighter-pki/lamplighter/internal/english"
	"github.com/lamplighter-pki/lamplighter/internal/loop"
)

func (a *app) deviceImport() *cobra.Command {
	var p patience
	q := query{}
	c := a.remote("import FILE", "Import CSV, TSV, XLSX, JSON or JSON Lines, whole or not at all", func(ctx context.Context, c *client.Client, args []string) error {
		bar := newProgress(a.err)
		file, err := openTracked(args[0], "sent", bar)
		if err != nil {
			return err
		}
		defer file.Close()
		summary, err := runImport[api.ImportSummary](ctx, c, client.Post("imports", "devices").With(url.Values(q)).Uploading(file), bar)
		if err != nil {
			return a.locateFaults(args[0], err)
		}
		if err := show(a, summary, describeImport); err != nil || !p.wait || q.has("dry-run") {
			return err
		}
		_, err = a.awaitFleet(ctx, c, client.Get("status"), p.timeout, allCertified)
		return err
	})
	importFlags(q, c)
	q.toggle(c, "observe", "watch new devices, but do not renew them until device update --observe=false")
	q.toggle(c, "known-only", "pass over devices that are not in the inventory")
	q.text(c, "encoding", "the file's code page, where it cannot be detected, such as windows-1251")
	p.flags(c, "every device in the fleet has a valid certificate")
	return c
}

func importFlags(q query, c *cobra.Command) {
	q.toggle(c, "dry-run", "check and count, and store nothing")
	q.toggle(c, "replace-keys", "allow keys that differ from the known ones")
}

// runImport makes the call, and meanwhile shows how far the service has come.
func runImport[T any](ctx context.Context, c *client.Client, r client.Request, bar *progress) (T, error) {
	watching, stop := context.WithCancel(ctx)
	var watcher sync.WaitGroup
	watcher.Go(func() {
		for loop.Sleep(watching, 200*time.Millisecond) {
			if p, _ := client.Do[api.ImportProgress](watching, c, client.Get("imports", "progress")); p.Phase != "" {
				bar.update(int64(1000*p.Share), 1000, fmt.Sprintf("%s: %d devices", p.Phase, p.Devices))
			}
		}
	})
	defer bar.clear()
	defer watcher.Wait()
	defer stop()
	return client.Do[T](ctx, c, r)
}

// locateFaults prints a refused file's faults with its name, and returns the rest
// of the error.
func (a *app) locateFaults(path string, err error) error {
	refusal, ok := errors.AsType[*api.Problem](err)
	if !ok {
		return err
	}
	hinted := map[string]bool{}
	for _, f := range refusal.Errors {
		if hinted[f.Hint] {
			f.Hint = ""
		}
		if hinted[f.Hint] = true; f.Line > 0 {
			a.complain(fmt.Sprintf("%s, line %d: %s", path, f.Line, f.Message), f.Hint)
		} else if f.Message != refusal.Detail {
			a.complain(f.Message, f.Hint)
		}
	}
	refusal.Errors = nil
	return refusal
}

func describeImport(s sheet, summary api.ImportSummary) {
	verb := "Imported"
	if summary.DryRun {
		verb = "Would import"
	}
	fmt.Fprintf(s, "%s: %d new, %d changed, %d unchanged.\n", verb, summary.New, summary.Changed, summary.Unchanged)
	due := english.Count(summary.Due, "device")
	if summary.Unregistered > 0 {
		due += fmt.Sprintf(", of which %d must register first", summary.Unregistered)
	}
	s.line("Due at once", due)
	s.line("Left out", counted(map[string]int{"unknown devices": summary.Skipped}, "unknown devices"))
	s.line("Read as", summary.ReadAs)
	s.line("Ignored columns", strings.Join(summary.Ignored, ", "))
}
