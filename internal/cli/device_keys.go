package cli

import (
	"context"
	"crypto/x509"
	"fmt"
	"net/url"

	"github.com/spf13/cobra"

	"github.com/lamplighter-pki/lamplighter/internal/api"
	"github.com/lamplighter-pki/lamplighter/internal/client"
)

func (a *app) deviceKeyCommands() []*cobra.Command {
	var change api.PlatformKeyChange
	setKey := a.jobCommand("platform-key DEVICE", "Have a device trust the active platform key", func(args []string) client.Request {
		return client.Post("devices", args[0], "platform-key").Sending(change)
	})
	textFlag(setKey, "key", "`file` with another public key", func(path string) error {
		key, err := readPlatformKey(path)
		if err == nil {
			change.Key, err = x509.MarshalPKIXPublicKey(key)
		}
		return err
	})
	setKey.Flags().BoolVar(&change.HandOver, "hand-over", false, "allow another platform's key, and retire the device once it has it")

	q := query{}
	invite := a.remote("invite DEVICE", "Print a one-time secret, with which the device can enrol through EST", func(ctx context.Context, c *client.Client, args []string) error {
		return fetch(ctx, a, c, client.Post("devices", args[0], "invite").With(url.Values(q)), func(s sheet, i api.Invitation) { fmt.Fprintln(s, i.Secret) })
	})
	q.text(invite, "expires-in", "how long it is good for, as a `duration` (default 7d)")

	return []*cobra.Command{setKey, invite, a.jobCommand("trust-bundle DEVICE", "Give a device the roots, as a CA file", func(args []string) client.Request {
		return client.Post("devices", args[0], "trust-bundle")
	})}
}
