package cli

import (
	"context"
	"crypto/ecdsa"
	"fmt"
	"os"
	"runtime"
	"time"

	"github.com/spf13/cobra"

	"github.com/lamplighter-pki/lamplighter/config"
	"github.com/lamplighter-pki/lamplighter/internal/datadir"
	"github.com/lamplighter-pki/lamplighter/internal/english"
	"github.com/lamplighter-pki/lamplighter/internal/loop"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
	"github.com/lamplighter-pki/lamplighter/internal/sim"
	"github.com/lamplighter-pki/lamplighter/oslp"
)

const maxSimulated = 5_000_000

func checkFleetSize(devices int) error {
	if devices < 1 || devices > maxSimulated {
		return usagef("--devices must be from 1 to %d", maxSimulated)
	}
	return nil
}

func (a *app) simulate() *cobra.Command {
	o := sim.Options{Shares: map[sim.Trouble]float64{}}
	var keyFile, inventory string
	var duration time.Duration
	c := command("simulate", "Run simulated devices against a platform", func(ctx context.Context, _ []string) (err error) {
		if err := checkFleetSize(o.Devices); err != nil {
			return err
		}
		if keyFile == "" {
			keyFile = a.folder().Path(datadir.PlatformKey)
		}
		if o.PlatformKey, err = readPlatformKey(keyFile); err != nil {
			return err
		}
		if old, err := os.ReadFile(inventory); err == nil && !sim.IsInventory(old) {
			return fmt.Errorf("%s exists, and is not a file that the simulator wrote", inventory)
		}
		devices, err := sim.New(o)
		if err != nil {
			return err
		}
		if err := datadir.WriteWhole(inventory, 0o644, devices.WriteInventory); err != nil {
			return err
		}
		fmt.Fprintf(a.err, "Simulating %s, with TLS on port %d.\nThey register once the platform knows them: lamplighter device import %s\n", english.Count(o.Devices, "device"), devices.TLSPort(), inventory)
		ctx, cancel := context.WithTimeout(ctx, duration)
		defer cancel()
		defer runtime.KeepAlive(ballast())
		go a.narrate(ctx, devices)
		return devices.Run(ctx)
	})
	flags := c.Flags()
	flags.IntVar(&o.Devices, "devices", 100, "how many")
	flags.StringVar(&o.Listen, "listen", "127.0.0.1:0", "the `address` of all the devices")
	flags.StringVar(&o.TLSListen, "tls-listen", "", "the `address` on which the devices serve TLS (default: any port beside --listen)")
	flags.StringVar(&o.Platform, "platform", config.Default().OSLP, "the platform's OSLP `address`")
	flags.StringVar(&keyFile, "platform-key", "", "`file` with the platform's public key (default: the one in the data folder)")
	flags.StringVar(&inventory, "inventory", "", "the CSV `file` to write for device import")
	flags.StringVar(&o.Prefix, "prefix", "sim-", "the start of each device id")
	flags.Uint64Var(&o.Seed, "seed", 1, "decides the keys, and which devices are troubled")
	flags.StringArrayVar(&o.DownloadHosts, "download-host", nil, "a `host` beside loopback that devices may download from")
	durationFlag(c, &o.Delay, "delay", "2s", "how long a slow device takes")
	durationFlag(c, &duration, "duration", "24h", "stop after this long")
	for trouble, does := range sim.Troubles {
		textFlag(c, string(trouble), "the `share` of devices that "+does, func(s string) (err error) {
			o.Shares[trouble], err = parseShare(s)
			return err
		})
	}
	require(c, "inventory")
	return c
}

func readPlatformKey(path string) (*ecdsa.PublicKey, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, problem.NotFound.Errorf("reading the platform key: %w", err).
			WithHint("serve writes %s into its data folder; name it with --platform-key", datadir.PlatformKey)
	}
	key, err := oslp.ParsePublicKey(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return key, nil
}

// narrate prints the simulated fleet's figures whenever they have changed.
func (a *app) narrate(ctx context.Context, devices *sim.Fleet) {
	last := ""
	for loop.Sleep(ctx, lineInterval) {
		s := devices.Stats()
		line := fmt.Sprintf("%d registered, %d hold a valid certificate, %d requests", s.Registered, s.Certified, s.Requests)
		if s.Overlaps > 0 {
			line += fmt.Sprintf(", %d of them overlapping", s.Overlaps)
		}
		if s.LastError != nil {
			line += "; a download failed: " + s.LastError.Error()
		}
		if line != last {
			fmt.Fprintln(a.err, printable(line))
		}
		last = line
	}
}
