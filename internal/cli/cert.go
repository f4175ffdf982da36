package cli

import (
	"context"
	"errors"
	"fmt"
	"net/url"

	"github.com/spf13/cobra"

	"github.com/lamplighter-pki/lamplighter/internal/api"
	"github.com/lamplighter-pki/lamplighter/internal/client"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
)

func (a *app) cert() *cobra.Command {
	q := query{}
	certificates := list(a, "list", "List certificates, newest first", certificateTable, func([]string) client.Request {
		return client.Get("certificates").With(url.Values(q))
	})
	q.text(certificates, "device", "only this device's")
	deviceFilters(q, certificates)
	choice(q, certificates, "state", "only in this state", api.CertificateStates)

	return group("cert", "Rotate and inspect certificates",
		a.anyTimeCommand("rotate DEVICE", "Replace a device's certificate now, or join the open rotation", func(args []string) client.Request {
			return client.Post("devices", args[0], "rotate")
		}),
		certificates, a.certShow(), a.certImport(), a.certRevoke(),
	)
}

func (a *app) certShow() *cobra.Command {
	var asPEM bool
	q := query{}
	c := a.remote("show SERIAL", "Show a certificate", func(ctx context.Context, c *client.Client, args []string) error {
		describe := describeCertificate
		if asPEM {
			describe = func(s sheet, c api.Certificate) { fmt.Fprint(s, c.PEM) }
		}
		return fetch(ctx, a, c, client.Get("certificates", args[0]).With(url.Values(q)), describe)
	})
	c.Flags().BoolVar(&asPEM, "pem", false, "print the certificate and its issuing CA as PEM")
	q.text(c, "device", "the device, if certificates from other CAs share the serial")
	return c
}

var certificateTable = table[api.Certificate]{
	header: "SERIAL\tDEVICE\tSTATE\tNOT BEFORE\tNOT AFTER\tPROFILE",
	empty:  "No certificates match.",
	row: func(c api.Certificate) []any {
		return []any{c.Serial, c.Device, c.State, c.NotBefore, c.NotAfter, c.Profile}
	},
}

func describeCertificate(s sheet, c api.Certificate) {
	s.line("Serial", c.Serial)
	s.line("Device", c.Device)
	s.line("Organisation", c.Organisation)
	s.line("State", c.State)
	if c.RevocationReason != "" {
		s.line("Revoked", fmt.Sprintf("%s, for %s", cell(c.RevokedAt), c.RevocationReason))
	}
	s.line("Not before", c.NotBefore)
	s.line("Not after", c.NotAfter)
	s.line("Profile", c.Profile)
	if c.Imported {
		s.line("Origin", "imported")
	}
}

func (a *app) certRevoke() *cobra.Command {
	q := query{}
	c := a.remote("revoke SERIAL", "Revoke a certificate; with --device and no SERIAL, all of a device's", func(ctx context.Context, c *client.Client, args []string) error {
		request := client.Post("devices", q.get("device"), "revoke")
		if len(args) == 1 {
			request = client.Post("certificates", args[0], "revoke").With(url.Values{"device": q["device"]})
		}
		page, err := client.Do[api.Page[api.Certificate]](ctx, c, request.Sending(api.Revocation{Reason: fleet.RevocationReason(q.get("reason"))}))
		if err != nil {
			return err
		}
		return show(a, page.Items, func(s sheet, revoked []api.Certificate) {
			fmt.Fprintf(s, "Revoked %d:\n", len(revoked))
			for _, c := range revoked {
				s.row(c.Serial, c.Device, c.RevocationReason)
			}
			if q.get("reason") == string(fleet.KeyCompromise) {
				fmt.Fprintln(s, "The key is barred. See who needs a new one: lamplighter device list --standing quarantined")
			}
		})
	})
	c.Args = func(_ *cobra.Command, args []string) error {
		if len(args) > 1 || len(args) == 0 && !q.has("device") {
			return errors.New("give one SERIAL, or --device")
		}
		return nil
	}
	q.text(c, "device", "the device")
	choice(q, c, "reason", "the first also bars the key for good", fleet.RevocationReasons)
	require(c, "reason")
	return c
}
