package cli

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"path/filepath"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/lamplighter-pki/lamplighter/internal/api"
	"github.com/lamplighter-pki/lamplighter/internal/client"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
)

func (a *app) firmware() *cobra.Command {
	var s api.Schedule
	scheduled := func(use, short, action string, body func(args []string) any) *cobra.Command {
		c := a.jobCommand(use, short, func(args []string) client.Request {
			return client.Post("devices", args[0], "firmware", action).Sending(body(args))
		})
		c.Flags().BoolVar(&s.AnyTime, "any-time", false, "override the maintenance windows")
		optionalFlag(c, &s.Priority, strconv.Atoi, "priority", "a `number` from 0 to 9; the highest goes first (default 4)")
		textFlag(c, "at", "not before this `time`, such as 2030-01-31T10:00:00Z", func(text string) (err error) {
			s.NotBefore, err = time.Parse(time.RFC3339, text)
			return err
		})
		return c
	}
	return group("firmware", "Keep images, and install them", a.firmwareAdd(),
		list(a, "list", "List the catalogue", imageTable, func([]string) client.Request { return client.Get("images") }),
		scheduled("update DEVICE IMAGE", "Install an image, and read the version back", "update", func(args []string) any {
			return api.FirmwareUpdate{Image: fleet.ImageID(args[1]), Schedule: s}
		}),
		scheduled("switch DEVICE VERSION", "Start the version in the other bank, and read it back", "switch", func(args []string) any {
			return api.FirmwareSwitch{Version: args[1], Schedule: s}
		}),
		scheduled("version DEVICE", "Ask a device which version it runs", "version", func([]string) any { return s }),
	)
}

func (a *app) firmwareAdd() *cobra.Command {
	q := query{}
	c := a.remote("add FILE", "Add an image; with --domain and no FILE, one that another server has", func(ctx context.Context, c *client.Client, args []string) error {
		if len(args) == 0 {
			return fetch(ctx, a, c, client.Post("images").With(url.Values(q)), describeImage)
		}
		q["file_name"] = []string{filepath.Base(args[0])}
		image, err := upload[api.Image](ctx, a, c, client.Post("images").With(url.Values(q)), args[0])
		if err != nil {
			return err
		}
		return show(a, image, describeImage)
	})
	c.Args = func(_ *cobra.Command, args []string) error {
		if len(args) > 1 || len(args) == 1 == q.has("domain") {
			return errors.New("give either one FILE or --domain")
		}
		return nil
	}
	q.text(c, "id", "its name, which is GXF's FirmwareIdentification")
	q.text(c, "version", "the version, as the device will report it")
	q.text(c, "model", "only devices of this model may get it")
	q.text(c, "path", "where it is served (default: /firmware/, the id, and the file's extension)")
	q.text(c, "domain", "the other server that has the file")
	q.text(c, "sha256", "refuse a file with another digest")
	require(c, "id", "version")
	return c
}

var imageTable = table[api.Image]{
	header: "ID\tVERSION\tMODEL\tBYTES\tLOCATION\tADDED",
	empty:  "The catalogue is empty. lamplighter firmware add puts an image in it.",
	row: func(i api.Image) []any {
		return []any{i.ID, i.Version, i.Model, sizeOf(i), i.Domain + i.Path, i.AddedAt}
	},
}

func sizeOf(image api.Image) string {
	if image.Size == 0 {
		return ""
	}
	return fmt.Sprint(image.Size)
}

func describeImage(s sheet, image api.Image) {
	s.line("Image", image.ID)
	s.line("Version", image.Version)
	s.line("Model", image.Model)
	s.line("Location", image.Domain+image.Path)
	s.line("Bytes", sizeOf(image))
	s.line("SHA-256", image.SHA256)
}
