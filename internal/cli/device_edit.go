package cli

import (
	"context"
	"encoding/base64"
	"net/http"
	"os"
	"strconv"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"github.com/lamplighter-pki/lamplighter/internal/api"
	"github.com/lamplighter-pki/lamplighter/internal/client"
)

func (a *app) deviceAdd() *cobra.Command {
	var device api.NewDevice
	c := a.remote("add ID", "Add one device", func(ctx context.Context, c *client.Client, args []string) error {
		device.ID = args[0]
		return fetch(ctx, a, c, client.Post("devices").Sending(device), describeDevice)
	})
	deviceFlags(c, &device.DeviceFields)
	return c
}

func (a *app) deviceUpdate() *cobra.Command {
	var change api.DeviceChange
	c := a.remote("update DEVICE", "Change a device", func(ctx context.Context, c *client.Client, args []string) error {
		if change == (api.DeviceChange{}) {
			return usagef("no flag says what to change")
		}
		request := client.Request{Method: http.MethodPatch, Path: []string{"devices", args[0]}, JSON: change}
		return fetch(ctx, a, c, request, describeDevice)
	})
	deviceFlags(c, &change.DeviceFields)
	c.Flags().BoolVar(&change.ReplaceKeys, "replace-keys", false, "allow a key that differs from the known one")
	c.Flags().StringVar(&change.Accept, "accept", "", "take the certificate with this `serial`, which a probe saw, and its key, as the device's")
	c.Flags().BoolVar(&change.Reinstate, "reinstate", false, "put a retired device back in service")
	return c
}

// deviceFlags adds a flag for each column of the inventory.
func deviceFlags(c *cobra.Command, f *api.DeviceFields) {
	text := func(s string) (string, error) { return s, nil }
	degrees := func(s string) (float64, error) { return strconv.ParseFloat(s, 64) }
	optionalFlag(c, &f.PublicKey, fileOrText, "public-key", "the device's OSLP key: a `file`, or base64")
	optionalFlag(c, &f.TLSPublicKey, fileOrText, "tls-public-key", "its TLS key, if that is another: a `file`, or base64")
	optionalFlag(c, &f.Certificate, fileOrText, "certificate", "a certificate that it has already: a `file`, or base64")
	optionalFlag(c, &f.Address, text, "address", "its `host[:port]`")
	optionalFlag(c, &f.UID, text, "uid", "its UID, as base64 or hexadecimal")
	optionalFlag(c, &f.Sequence, strconv.Atoi, "sequence", "its OSLP sequence `number`")
	optionalFlag(c, &f.Organisation, text, "organisation", "the organisation that owns it")
	optionalFlag(c, &f.Profile, text, "profile", "its certificate profile")
	optionalFlag(c, &f.Model, text, "model", "its model")
	optionalFlag(c, &f.Tags, func(s string) ([]string, error) { return []string{s}, nil }, "tags", "its tags, separated by commas")
	optionalFlag(c, &f.Transport, text, "transport", "how it is reached: oslp or gxf")
	c.Flags().BoolFunc("observe", "watch it without renewing it; --observe=false ends that", func(s string) error {
		on, err := strconv.ParseBool(s)
		f.Observe = &on
		return err
	})
	optionalFlag(c, &f.Latitude, degrees, "latitude", "in `degrees`")
	optionalFlag(c, &f.Longitude, degrees, "longitude", "in `degrees`")
}

// optionalFlag leaves *into nil unless the flag is given.
func optionalFlag[T any](c *cobra.Command, into **T, parse func(string) (T, error), name, usage string) {
	textFlag(c, name, usage, func(s string) error {
		value, err := parse(s)
		*into = &value
		return err
	})
}

// fileOrText returns the content of the file that s names, or else s itself if
// it is long enough to be a key.
func fileOrText(s string) (string, error) {
	const shortestKey = 56 // Ed25519, in base64
	content, err := os.ReadFile(s)
	switch {
	case err == nil && utf8.Valid(content):
		return string(content), nil
	case err == nil:
		return base64.StdEncoding.EncodeToString(content), nil
	case len(s) >= shortestKey:
		return s, nil
	}
	return "", err
}
