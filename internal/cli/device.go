package cli

import (
	"cmp"
	"context"
	"fmt"
	"net/url"
	"strings"

	"github.com/spf13/cobra"

	"github.com/lamplighter-pki/lamplighter/internal/api"
	"github.com/lamplighter-pki/lamplighter/internal/client"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
)

func (a *app) device() *cobra.Command {
	q := query{}
	devices := list(a, "list", "List devices", deviceTable, func([]string) client.Request { return client.Get("devices").With(url.Values(q)) })
	deviceFilters(q, devices)

	return group("device", "Manage the inventory",
		a.deviceImport(), a.deviceAdd(), devices, a.deviceUpdate(),
		a.remote("show DEVICE", "Show a device", func(ctx context.Context, c *client.Client, args []string) error {
			return fetch(ctx, a, c, client.Get("devices", args[0]), describeDevice)
		}),
		a.remote("retire DEVICE", "Take a device out of service, and keep its history", func(ctx context.Context, c *client.Client, args []string) error {
			return fetch(ctx, a, c, client.Post("devices", args[0], "retire"), describeDevice)
		}),
		list(a, "events DEVICE", "List what a device has reported, newest first", eventTable, func(args []string) client.Request {
			return client.Get("devices", args[0], "events")
		}),
	)
}

func deviceFilters(q query, c *cobra.Command) {
	q.text(c, "prefix", "only ids that start with this")
	q.text(c, "organisation", "only this organisation")
	choice(q, c, "standing", "only certificates in this standing", fleet.Standings)
	q.toggle(c, "failing", "only devices whose last rotation or firmware change failed")
}

var deviceTable = table[api.Device]{
	header: "ID\tSTANDING\tEXPIRES\tEVIDENCE\tADDRESS\tFIRMWARE\tNOTE",
	empty:  "No devices match.",
	row: func(d api.Device) []any {
		c := cmp.Or(d.Certificate, &api.HeldCertificate{})
		return []any{d.ID, d.Standing, day(c.NotAfter), c.Evidence, d.Address, d.FirmwareVersion, noteOn(d)}
	},
}

func noteOn(d api.Device) string {
	switch {
	case d.Standing == fleet.Retired:
		return ""
	case d.Trouble != nil:
		return string(d.Trouble.Reason)
	case !d.Reachable:
		return "not registered"
	case d.Rotation != "":
		return "rotating"
	}
	return ""
}

var eventTable = table[api.Event]{
	header: "TIME\tEVENT\tNAME\tDESCRIPTION",
	empty:  "The device has reported no events.",
	row:    func(e api.Event) []any { return []any{e.At, e.Number, e.Name, e.Description} },
}

func describeDevice(s sheet, d api.Device) {
	s.line("Device", d.ID)
	s.line("Standing", d.Standing)
	if c := d.Certificate; c != nil {
		s.line("Certificate", fmt.Sprintf("%s, until %s", c.Serial, cell(c.NotAfter)))
		s.line("Evidence", cmp.Or(string(c.Evidence), "none: it was imported"))
	}
	s.line("Next renewal", d.RenewAt)
	s.line("Open rotation", d.Rotation)
	if t := d.Trouble; t != nil {
		s.line("Last failure", fmt.Sprintf("%s (%s)", t.Reason.With(t.Detail), cell(t.At)))
	}
	s.line("Organisation", d.Organisation)
	s.line("Profile", d.Profile)
	s.line("Model", d.Model)
	s.line("Tags", strings.Join(d.Tags, ", "))
	s.line("Firmware", d.FirmwareVersion)
	s.line("Transport", d.Transport)
	s.line("Address", d.Address)
	if d.Latitude != nil {
		s.line("Location", fmt.Sprintf("%v, %v", *d.Latitude, *d.Longitude))
	}
	s.line("UID", d.UID)
	if d.Sequence != nil {
		s.line("Sequence", *d.Sequence)
	}
	s.line("Registered", d.RegisteredAt)
	if !d.Reachable && d.Standing != fleet.Retired {
		s.line("Reachable", "not until it registers")
	}
	s.line("Last seen", cmp.Or(cell(d.LastSeen), "never"))
}
