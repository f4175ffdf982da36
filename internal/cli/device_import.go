package cli

import (
	"context"
	"errors"
	"fmt"
	"net/url"

	"github.com/spf13/cobra"

	"github.com/lamplighter-pki/lamplighter/internal/api"
	"github.com/lamplighter-pki/lamplighter/internal/client"
)

func (a *app) deviceImport() *cobra.Command {
	var p patience
	q := query{}
	c := a.remote("import FILE", "Import an inventory, whole or not at all", func(ctx context.Context, c *client.Client, args []string) error {
		summary, err := upload[api.ImportSummary](ctx, a, c, client.Post("imports", "devices").With(url.Values(q)), args[0])
		if err != nil {
			return a.locateFaults(args[0], err)
		}
		if err := show(a, summary, describeImport); err != nil || !p.wait || q.has("dry-run") {
			return err
		}
		_, err = a.awaitFleet(ctx, c, client.Get("status"), p.timeout, allCertified)
		return err
	})
	q.toggle(c, "dry-run", "check the file and count, and store nothing")
	q.toggle(c, "replace-keys", "allow keys that differ from the known ones")
	p.flags(c, "every device in the fleet has a valid certificate")
	return c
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
		hinted[f.Hint] = true
		a.complain(fmt.Sprintf("%s, line %d: %s", path, f.Line, f.Message), f.Hint)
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
}
