package cli

import (
	"context"
	"net/url"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/lamplighter-pki/lamplighter/internal/api"
	"github.com/lamplighter-pki/lamplighter/internal/client"
)

// completeArguments completes an argument by its name in the usage line: files
// for FILE, and ids from the running service for DEVICE.
func (a *app) completeArguments(c *cobra.Command, args []string, start string) ([]cobra.Completion, cobra.ShellCompDirective) {
	var ids []cobra.Completion
	switch names := strings.Fields(c.Use)[1:]; {
	case len(args) >= len(names):
	case names[len(args)] == "FILE":
		return nil, cobra.ShellCompDirectiveDefault
	case names[len(args)] == "DEVICE":
		service, err := a.connect()
		if err != nil {
			break
		}
		ctx, cancel := context.WithTimeout(c.Context(), 2*time.Second)
		defer cancel()
		page, _ := client.Do[api.Page[api.Device]](ctx, service, client.Get("devices").With(url.Values{"prefix": {start}}))
		for _, d := range page.Items {
			ids = append(ids, string(d.ID))
		}
	}
	return ids, cobra.ShellCompDirectiveNoFileComp
}
