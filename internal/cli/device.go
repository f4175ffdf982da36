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

	export := a.download("export", "Write the inventory as CSV that imports again", func() client.Request { return client.Get("exports", "devices").With(url.Values(q)) })
	deviceFilters(q, export)

	all := group("device", "Manage the inventory",
		a.deviceImport(), a.deviceAdd(), devices, export, a.deviceUpdate(),
		a.jobCommand("probe DEVICE", "See which certificate a device serves", func(args []string) client.Request { return client.Post("devices", args[0], "probe") }),
		a.remote("show DEVICE", "Show a device", func(ctx context.Context, c *client.Client, args []string) error {
			return fetch(ctx, a, c, client.Get("devices", args[0]), describeDevice)
		}),
		a.remote("retire DEVICE", "Take a device out of service, and revoke its certificates", func(ctx context.Context, c *client.Client, args []string) error {
			return fetch(ctx, a, c, client.Post("devices", args[0], "retire"), describeDevice)
		}),
		list(a, "events DEVICE", "List what a device has reported, newest first", eventTable, func(args []string) client.Request {
			return client.Get("devices", args[0], "events")
		}),
	)
	all.AddCommand(a.deviceKeyCommands()...)
	return all
}

func deviceFilters(q query, c *cobra.Command) {
	q.text(c, "prefix", "only devices whose ids start with this")
	q.text(c, "organisation", "only this organisation")
	q.text(c, "tag", "only devices with this tag")
	q.text(c, "model", "only devices of this model")
	q.text(c, "firmware", "only devices last known to run this `version`")
	q.text(c, "profile", "only devices with this profile")
	q.text(c, "campaign", "only of this campaign")
	q.text(c, "expiring-within", "only certificates that end within this `duration`, such as 30d, or have ended")
	choice(q, c, "standing", "only devices in this standing", fleet.Standings)
	q.toggle(c, "failing", "only devices whose last rotation or firmware change failed")
	q.toggle(c, "never-seen", "only devices that were never heard from")
	q.toggle(c, "drifted", "only devices that serve another certificate than their current one")
	q.toggle(c, "observed", "only devices that are watched, but not renewed")
}

var deviceTable = table[api.Device]{
	header: "ID\tSTANDING\tEXPIRES\tEVIDENCE\tADDRESS\tFIRMWARE\tNOTE",
	empty:  "No devices match.",
	row: func(d api.Device) []any {
		c := cmp.Or(d.Certificate, &api.HeldCertificate{})
		if d.Certificate == nil && d.Presented != nil {
			c.NotAfter = d.Presented.NotAfter
		}
		return []any{d.ID, d.Standing, day(c.NotAfter), c.Evidence, d.Address, d.FirmwareVersion, noteOn(d)}
	},
}

func noteOn(d api.Device) string {
	switch {
	case d.Standing == fleet.Retired:
		return ""
	case d.Trouble != nil:
		return string(d.Trouble.Reason)
	case d.Drifted:
		return "drifted"
	case d.Certificate == nil && d.Presented != nil:
		return "expiry from a probe"
	case d.Observed:
		return "observed"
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
	s.line("Needs a new", strings.Join(d.Barred, " and "))
	if c := d.Certificate; c != nil {
		s.line("Certificate", fmt.Sprintf("%s, until %s", c.Serial, cell(c.NotAfter)))
		s.line("Evidence", cmp.Or(string(c.Evidence), "none: it was imported"))
	}
	if seen := d.Presented; seen != nil {
		s.line("Serves", fmt.Sprintf("%s, until %s (probed %s)", seen.Serial, cell(seen.NotAfter), cell(seen.At)))
		if d.Drifted {
			s.line("Drift", "that is not its current certificate")
		}
		if seen.StrangeKey {
			s.line("Unknown key", fmt.Sprintf("if you trust it: device update --accept %s", seen.Serial))
		}
	}
	if d.Observed {
		s.line("Observed", "it is not renewed until device update --observe=false")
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
