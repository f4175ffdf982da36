package cli

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/url"
	"os"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/sync/errgroup"

	"github.com/lamplighter-pki/lamplighter/config"
	"github.com/lamplighter-pki/lamplighter/internal/api"
	"github.com/lamplighter-pki/lamplighter/internal/client"
	"github.com/lamplighter-pki/lamplighter/internal/console"
	"github.com/lamplighter-pki/lamplighter/internal/datadir"
	"github.com/lamplighter-pki/lamplighter/internal/english"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/loop"
	"github.com/lamplighter-pki/lamplighter/internal/server"
	"github.com/lamplighter-pki/lamplighter/internal/sim"
)

// A demo is the real service and a simulated fleet, in one process.
type demo struct {
	*app
	size    int
	once    bool
	timeout time.Duration

	dir     datadir.Dir
	devices *sim.Fleet
	service *client.Client
}

func (a *app) demo() *cobra.Command {
	d := &demo{app: a}
	c := command("demo", "Watch the service rotate a simulated fleet, on loopback in a temporary folder", d.run)
	c.Flags().IntVar(&d.size, "devices", 200, "how many")
	c.Flags().BoolVar(&d.once, "once", false, "rotate a healthy fleet and exit, with 0 only if every device was rotated")
	durationFlag(c, &d.timeout, "timeout", "30m", "give up on the rotation after this long")
	return c
}

func (d *demo) run(ctx context.Context, _ []string) error {
	if err := checkFleetSize(d.size); err != nil {
		return err
	}
	folder, err := os.MkdirTemp("", "lamplighter-demo-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(folder)
	d.dir = datadir.Dir(folder)

	service, err := server.Open(ctx, server.Options{Config: d.settings(), Log: newLogger(d.err, config.Log{Level: slog.LevelError})})
	if err != nil {
		return err
	}
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	parts, ctx := errgroup.WithContext(ctx)
	parts.Go(func() error { return service.Run(ctx) })
	parts.Go(func() error {
		defer stop()
		if err := d.prepare(ctx, service); err != nil {
			return err
		}
		parts.Go(func() error { return d.devices.Run(ctx) })
		if d.once {
			return d.prove(ctx)
		}
		return d.tour(ctx, service)
	})
	return parts.Wait()
}

func (d *demo) settings() *config.Config {
	c := config.Default()
	const anyPort = "127.0.0.1:0"
	c.Data, c.API, c.Files, c.OSLP, c.Rate = string(d.dir), anyPort, anyPort, anyPort, 0
	c.Jobs.RetryMin = 400 * time.Millisecond
	if !d.once { // slow enough to watch, and quick to give up
		c.Rate, c.Jobs.EvidenceTimeout = max(50, d.size/3), 4*time.Second
	}
	return c
}

// prepare makes the fleet and imports it, as a user would.
func (d *demo) prepare(ctx context.Context, service *server.Server) (err error) {
	o := sim.Options{Devices: d.size, Listen: "127.0.0.1:0", Platform: service.OSLPAddress(), Delay: time.Second, Shares: map[sim.Trouble]float64{}}
	if !d.once {
		for _, trouble := range []sim.Trouble{sim.Slow, sim.Offline, sim.Refusing, sim.NoDownload, sim.Lossy, sim.Distrusting} {
			o.Shares[trouble] = min(0.01, 2/float64(d.size))
		}
	}
	if o.PlatformKey, err = readPlatformKey(d.dir.Path(datadir.PlatformKey)); err != nil {
		return err
	}
	if d.service, err = client.ForFolder(d.dir, ""); err != nil {
		return err
	}
	if d.devices, err = sim.New(o); err != nil {
		return err
	}
	fmt.Fprintf(d.err, "Lamplighter is running with a new CA. %d simulated devices now register over OSLP,\nare told to fetch a certificate, and download it.\n", d.size)
	var inventory bytes.Buffer
	if err := d.devices.WriteInventory(&inventory); err != nil {
		return err
	}
	_, err = client.Do[api.ImportSummary](ctx, d.service, client.Post("imports", "devices").Uploading(&inventory))
	return err
}

// prove waits for the whole fleet, and checks the service's word against the devices.
func (d *demo) prove(ctx context.Context) error {
	started := time.Now()
	status, err := d.awaitFleet(ctx, d.service, client.Get("status"), d.timeout, func(s api.Status) bool {
		return s.Devices.Failing > 0 || allCertified(s) && d.devices.Stats().Certified == d.size
	})
	if err != nil {
		return err
	}
	took, rotated := time.Since(started), 0
	installed := map[fleet.DeviceID]fleet.Serial{}
	for _, device := range d.devices.Devices {
		if c := device.Certificate(); c != nil {
			installed[device.ID] = fleet.SerialOf(c.SerialNumber)
		}
	}
	for device, err := range client.All[api.Device](ctx, d.service, client.Get("devices")) {
		if err != nil {
			return err
		}
		if device.Certificate != nil && device.Certificate.Serial == installed[device.ID] {
			rotated++
		}
	}
	if err := show(d.app, status, describeStatus); err != nil {
		return err
	}
	if rotated != d.size {
		return fmt.Errorf("only %d of %d devices were rotated", rotated, d.size)
	}
	fmt.Fprintf(d.err, "Rotated %s in %.1f s. Each holds the certificate that the service says it does.\n", english.Count(rotated, "device"), took.Seconds())
	return nil
}

// tour shows the rotation and what went wrong in it, and then stays up.
func (d *demo) tour(ctx context.Context, service *server.Server) error {
	offline := 0
	for _, device := range d.devices.Devices {
		if device.Trouble() == sim.Offline {
			offline++
		}
	}
	status, err := d.awaitFleet(ctx, d.service, client.Get("status"), d.timeout, func(s api.Status) bool {
		return s.Devices.WithValidCertificate+s.Devices.Failing+offline >= d.size
	})
	if errors.Is(err, context.Canceled) {
		return nil
	} else if err != nil {
		return err
	}
	fmt.Fprintln(d.err)
	if err := show(d.app, status, describeStatus); err != nil {
		return err
	}
	if !d.json && !allCertified(status) {
		fmt.Fprint(d.out, "\nA few devices are troubled on purpose, and none of them passes for a success:\n\n")
		unproved := func(yield func(api.Job, error) bool) {
			for _, state := range []fleet.State{fleet.Failed, fleet.Queued} {
				client.All[api.Job](ctx, d.service, client.Get("jobs").With(url.Values{"state": {string(state)}}))(yield)
			}
		}
		if err := jobTable.print(d.app, unproved); err != nil {
			return err
		}
	}
	token, err := d.dir.Read(datadir.AdminToken)
	if err := cmp.Or(err, d.vary(ctx)); err != nil {
		return err
	}
	code, err := service.Services().Gate.NewLink(ctx, string(bytes.TrimSpace(token)))
	if err != nil {
		return err
	}
	program, _ := os.Executable()
	fmt.Fprintf(d.err, `
As many older devices again, which are only watched, and a bad firmware image have been added.
This link signs in to the console, once:

  %s

The service stays up until you press Ctrl-C. In another terminal, try:

  alias lamplighter='%s --data %s'
  lamplighter device list --failing
  lamplighter cert rotate %s --wait
`, service.APIURL()+console.Link(code), program, d.dir, d.healthyDevice())
	loop.Sleep(ctx, 24*time.Hour)
	return nil
}

func (d *demo) healthyDevice() fleet.DeviceID {
	for _, device := range d.devices.Devices {
		if device.Trouble() == sim.Healthy {
			return device.ID
		}
	}
	return d.devices.Devices[0].ID
}
