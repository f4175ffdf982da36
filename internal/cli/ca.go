package cli

import (
	"context"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/lamplighter-pki/lamplighter/internal/api"
	"github.com/lamplighter-pki/lamplighter/internal/client"
	"github.com/lamplighter-pki/lamplighter/internal/datadir"
	"github.com/lamplighter-pki/lamplighter/internal/english"
	"github.com/lamplighter-pki/lamplighter/internal/keyring"
	"github.com/lamplighter-pki/lamplighter/internal/pemfile"
)

func (a *app) ca() *cobra.Command {
	return group("ca", "Manage the CAs and the platform key",
		a.remote("show", "Show every key, and how many devices depend on it", func(ctx context.Context, c *client.Client, _ []string) error {
			return fetch(ctx, a, c, client.Get("ca"), describeHierarchy)
		}),
		a.download("csr", "Print a request for a new issuing CA, for another root to sign", func() client.Request { return client.Post("ca", "csr") }),
		a.caImport(), a.caRollover(), a.caExportRoot(),
	)
}

func (a *app) caRollover() *cobra.Command {
	var root, platform, push bool
	var p patience
	request := api.Rollover{Of: "issuer"}
	c := a.remote("rollover", "Replace the issuing CA, the root or the platform key", func(ctx context.Context, c *client.Client, _ []string) error {
		if root {
			request.Of = "root"
		} else if platform {
			request.Of = "platform-key"
		}
		call := client.Post("ca", "rollover").Sending(request)
		if push {
			call = client.Post("ca", "push")
		}
		h, err := client.Do[api.Hierarchy](ctx, c, call)
		if err != nil {
			return err
		}
		if request.Compromised {
			a.warnOfSparedIssuer(h)
		}
		if p.wait {
			h, err = poll(ctx, c, client.Get("ca"), p.timeout, h, allMoved)
		}
		if p.wait && request.Compromised && err == nil {
			_, err = a.awaitFleet(ctx, c, client.Get("status"), p.timeout, allCertified)
		}
		return errors.Join(show(a, h, describeHierarchy), err)
	})
	p.flags(c, "the devices that are being moved have been")
	c.Flags().BoolVar(&root, "root", false, "replace the root too, and move every device over")
	c.Flags().BoolVar(&platform, "platform-key", false, "replace the OSLP key instead, and give it to every device")
	c.Flags().BoolVar(&request.Compromised, "compromised", false, "revoke all earlier issuing CAs, and replace their certificates now")
	c.Flags().BoolVar(&request.Staged, "staged", false, "make the key, but leave moving the devices to campaigns")
	c.Flags().BoolVar(&push, "push", false, "make no key, but move the devices that are still on old ones")
	c.MarkFlagsMutuallyExclusive("root", "platform-key", "compromised", "push")
	c.MarkFlagsMutuallyExclusive("staged", "compromised", "push")
	return c
}

// warnOfSparedIssuer is for a root that is not ours, under which no successor can be made here.
func (a *app) warnOfSparedIssuer(h api.Hierarchy) {
	for _, issuer := range h.Issuers {
		foreign := slices.ContainsFunc(h.Roots, func(root api.Authority) bool { return root.ID == issuer.Root && root.Key == "elsewhere" })
		if issuer.State == keyring.Active && foreign {
			fmt.Fprintf(a.err, "warning: %s stays active, and is NOT revoked\nhint: if that is the compromised one, replace it with ca csr and ca import, and then run this again\n", printable(issuer.Name))
		}
	}
}

func allMoved(h api.Hierarchy) bool {
	return !slices.ContainsFunc(slices.Concat(h.Roots, h.Issuers), func(a api.Authority) bool { return a.Pushed && a.Devices > 0 }) &&
		!slices.ContainsFunc(h.PlatformKeys, func(k api.PlatformKey) bool { return k.Pushed && k.Devices > 0 })
}

func passwordFlag(c *cobra.Command, into *string, usage string) {
	textFlag(c, "password-file", usage, func(path string) error {
		text, err := os.ReadFile(path)
		*into = strings.TrimRight(string(text), "\r\n")
		return err
	})
}

func (a *app) caImport() *cobra.Command {
	var keyFile, password string
	c := a.remote("import FILE", "Take an issuing CA into use: its certificate and those above it, in one file or several", func(ctx context.Context, c *client.Client, args []string) (err error) {
		var found gathered
		for _, path := range args {
			if err := found.walk(a, path); err != nil {
				return err
			}
		}
		request := api.CAImport{Certificates: found.String(), Key: keyFile}
		if keyFile != "" && !strings.HasPrefix(keyFile, "pkcs11:") {
			if request.Key, err = readPrivateKey(keyFile, password); err != nil {
				return err
			}
		}
		return fetch(ctx, a, c, client.Post("ca", "import").Sending(request), describeHierarchy)
	})
	c.Args = cobra.MinimumNArgs(1)
	c.Flags().StringVar(&keyFile, "key", "", "its private key, as a `file` or a pkcs11: URI (default: the key of ca csr)")
	passwordFlag(c, &password, "`file` with the key's password")
	return c
}

func readPrivateKey(path, password string) (string, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return "", err
	}
	key, err := pemfile.PrivateKey(data, password)
	if err != nil {
		return "", fmt.Errorf("%s: %w", path, err)
	}
	der, err := x509.MarshalPKCS8PrivateKey(key)
	return string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der})), err
}

func (a *app) caExportRoot() *cobra.Command {
	var request api.RootKey
	var remove bool
	c := a.remote("export-root FILE", "Write the root's private key, encrypted", func(ctx context.Context, c *client.Client, args []string) error {
		if _, err := os.Stat(args[0]); err == nil {
			return fmt.Errorf("%s exists, and may be another key", args[0])
		}
		exported, err := client.Do[api.RootKey](ctx, c, client.Post("ca", "root-key", "export").Sending(request))
		if err != nil {
			return err
		}
		err = datadir.WriteWhole(args[0], 0o600, func(w io.Writer) error {
			_, err := io.WriteString(w, exported.Key)
			return err
		})
		if err != nil || !remove {
			return err
		}
		saved, err := os.ReadFile(args[0])
		if err != nil {
			return err
		}
		request.Key = string(saved)
		return fetch(ctx, a, c, client.Post("ca", "root-key", "remove").Sending(request), describeHierarchy)
	})
	passwordFlag(c, &request.Password, "`file` with the password to encrypt it under")
	c.Flags().BoolVar(&remove, "remove", false, "then remove it from the service, once the file has been read back")
	require(c, "password-file")
	return c
}

func describeHierarchy(s sheet, h api.Hierarchy) {
	note := func(pushed, revoked bool) string {
		return strings.Trim(map[bool]string{true: "revoked, "}[revoked]+map[bool]string{true: "moving devices off"}[pushed], ", ")
	}
	fmt.Fprintln(s, "KEY\tNAME\tSTATE\tUNTIL\tPRIVATE KEY\tDEVICES\tNOTE")
	for _, a := range h.Roots {
		s.row("root", a.Name, a.State, day(a.NotAfter), a.Key, a.Devices, note(a.Pushed, a.Revoked))
	}
	for _, a := range h.Issuers {
		s.row("issuer", a.Name, a.State, day(a.NotAfter), a.Key, a.Devices, note(a.Pushed, a.Revoked))
	}
	for _, k := range h.PlatformKeys {
		s.row("platform", fmt.Sprint("generation ", k.Generation), k.State, "", k.Key, k.Devices, note(k.Pushed, false))
	}
	if h.WithoutBundle > 0 {
		fmt.Fprintf(s, "\nThe new root has yet to reach %s.\n", english.Count(h.WithoutBundle, "device"))
	}
}
