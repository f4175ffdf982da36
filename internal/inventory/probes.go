package inventory

import (
	"cmp"
	"context"
	"crypto/x509"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
	"github.com/lamplighter-pki/lamplighter/internal/store"
)

// Probe starts a TLS handshake with a device, to see which certificate it serves.
func (inv *Inventory) Probe(ctx context.Context, caller auth.Caller, id fleet.DeviceID) (fleet.Job, error) {
	return caller.Start(ctx, inv.store, id, func(d *fleet.Dossier) (*fleet.Job, error) {
		return d.Probe(inv.profiles, fleet.PriorityRequest, inv.timing)
	})
}

// Repeat starts a probe like one that has ended.
func (inv *Inventory) Repeat(ctx context.Context, caller auth.Caller, j fleet.Job) (fleet.Job, error) {
	return inv.Probe(ctx, caller, j.Device)
}

// presented returns the certificate that a probe saw, for an operator to accept.
// The serial shows that it is the one they looked at.
func (inv *Inventory) presented(ctx context.Context, caller auth.Caller, id fleet.DeviceID, text string) (*x509.Certificate, error) {
	device, errDevice := caller.Device(ctx, inv.store, auth.Operate, id)
	serial, errSerial := fleet.ParseSerial(text)
	if err := cmp.Or(errDevice, errSerial); err != nil {
		return nil, err
	}
	if device.Presented == nil || device.Presented.Serial != serial {
		return nil, problem.Conflict.Errorf("the last probe of device %s did not see the certificate %s", id, serial).WithHint("device show tells what it saw")
	}
	stored, err := inv.store.Certificate(ctx, device.Presented.Certificate)
	if err != nil {
		return nil, err
	}
	return x509.ParseCertificate(stored.DER)
}

// A scan is the place of the periodic walk over the fleet.
type scan struct {
	Began time.Time    `json:"began"`
	After store.Cursor `json:"after,omitempty"`
}

// Scan returns the step of the loop that probes every device once in each period.
func (inv *Inventory) Scan(period time.Duration) func(context.Context) (bool, error) {
	const key = "probe"
	scans := store.NewTable[scan](inv.store, "scans")
	return func(ctx context.Context) (more bool, err error) {
		at, _, err := scans.Get(ctx, key)
		if now := inv.store.Now(); err != nil || at.After == "" && now.Sub(at.Began) < period {
			return false, err
		} else if at.After == "" {
			at.Began = now
		}
		page, err := inv.store.Devices(ctx, fleet.DeviceFilter{}, store.Page{After: at.After, Limit: 256})
		if err != nil {
			return false, err
		}
		var probes errgroup.Group
		for _, device := range page.Items {
			if _, err := device.ProbePort(inv.profiles); err == nil {
				probes.Go(func() error { return inv.probeUnasked(ctx, device.ID) })
			}
		}
		if err := probes.Wait(); err != nil {
			return false, err
		}
		return page.Next != "", scans.Update(ctx, func(s *store.Shelf[scan]) error {
			s.Documents[key] = scan{Began: at.Began, After: page.Next}
			return nil
		})
	}
}

func (inv *Inventory) probeUnasked(ctx context.Context, id fleet.DeviceID) error {
	return inv.store.Update(ctx, fleet.Scheduler, id, func(d *fleet.Dossier) error {
		_, _ = d.Probe(inv.profiles, fleet.PriorityScan, inv.timing) // one that cannot be probed now is left for the next scan
		return nil
	})
}
