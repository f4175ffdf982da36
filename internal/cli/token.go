package cli

import (
	"context"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/lamplighter-pki/lamplighter/internal/api"
	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/client"
	"github.com/lamplighter-pki/lamplighter/internal/datadir"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/loop"
	"github.com/lamplighter-pki/lamplighter/internal/server"
)

func (a *app) token() *cobra.Command {
	return group("token", "Say who may do what", a.tokenCreate(),
		list(a, "list", "List tokens", tokenTable, func([]string) client.Request { return client.Get("tokens") }),
		a.remote("revoke NAME", "End a token at once", func(ctx context.Context, c *client.Client, args []string) error {
			return fetch(ctx, a, c, client.Post("tokens", args[0], "revoke"), func(s sheet, t api.Token) { s.line("Revoked", t.Name) })
		}),
		command("recover", "Replace the data folder's admin token, and revoke the old one", a.recoverToken),
	)
}

func (a *app) tokenCreate() *cobra.Command {
	q := query{}
	c := a.remote("create", "Make a token, and print its secret", func(ctx context.Context, c *client.Client, _ []string) error {
		request := api.NewToken{Name: q.get("name"), Role: auth.Role(q.get("role")), Organisation: fleet.Organisation(q.get("organisation")), ExpiresIn: q.get("expires")}
		return fetch(ctx, a, c, client.Post("tokens").Sending(request), func(s sheet, t api.Token) {
			fmt.Fprintf(a.err, "Made the %s token %s. Its secret is shown only this once.\n", t.Role, printable(t.Name))
			if !t.ExpiresAt.IsZero() {
				fmt.Fprintf(a.err, "It expires at %s.\n", cell(t.ExpiresAt))
			}
			fmt.Fprintln(s, t.Secret)
		})
	})
	q.text(c, "name", "whose it is; the audit log shows this")
	choice(q, c, "role", "what it may do", auth.Roles)
	q.text(c, "organisation", "limit it to this organisation")
	q.text(c, "expires", "end it after this `duration`, such as 90d")
	require(c, "name", "role")
	return c
}

var tokenTable = table[api.Token]{
	header: "NAME\tROLE\tORGANISATION\tSTATE\tEXPIRES\tCREATED BY",
	empty:  "There are no tokens.",
	row: func(t api.Token) []any {
		return []any{t.Name, t.Role, t.Organisation, t.State, t.ExpiresAt, t.CreatedBy}
	},
}

func (a *app) recoverToken(ctx context.Context, _ []string) error {
	dir := a.folder()
	if !dir.Has(datadir.MasterKey) {
		return fmt.Errorf("%s is not a data folder: it has no %s", dir, datadir.MasterKey)
	}
	if err := server.ClaimAdminToken(dir); err != nil {
		return err
	}
	for tries := 0; tries < 100 && dir.Has(datadir.APIURL) && dir.Has(datadir.TokenClaim); tries++ {
		loop.Sleep(ctx, 50*time.Millisecond)
	}
	when := "It is in use."
	if dir.Has(datadir.TokenClaim) {
		when = "The service takes it up when it next runs."
	}
	fmt.Fprintf(a.err, "There is a new admin token in %s. %s\nTokens that the old one made still work: if it leaked, go through lamplighter token list.\n", dir.Path(datadir.AdminToken), when)
	return nil
}
