package inventory

import (
	"cmp"
	"context"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
	"github.com/lamplighter-pki/lamplighter/internal/sweep"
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
func (inv *Inventory) presented(ctx context.Context, caller auth.Caller, id fleet.DeviceID, text string) (*fleet.Certificate, error) {
	device, errDevice := caller.Device(ctx, inv.store, auth.Operate, id)
	serial, errSerial := fleet.ParseSerial(text)
	if err := cmp.Or(errDevice, errSerial); err != nil {
		return nil, err
	}
	if device.Presented == nil || device.Presented.Serial != serial {
		return nil, problem.Conflict.Errorf("the last probe of device %s did not see the certificate %s", id, serial).WithHint("device show tells what it saw")
	}
	stored, err := inv.store.Certificate(ctx, device.Presented.Certificate)
	if err == nil && stored.Revoked() {
		return nil, problem.Conflict.Errorf("the certificate %s is revoked", serial)
	}
	return &stored, err
}

// Scan returns the step of the loop that probes every device once in each period.
func (inv *Inventory) Scan(period time.Duration) func(context.Context) (bool, error) {
	return sweep.Sweep{
		Store: inv.store, Name: "probe", Period: period,
		Wants: func(d *fleet.Device, _ time.Time) bool {
			_, err := d.ProbePort(inv.profiles)
			return err == nil
		},
		// One that cannot be probed now is left for the next scan.
		Visit: sweep.Updating(inv.store, func(d *fleet.Dossier) { _, _ = d.Probe(inv.profiles, fleet.PriorityScan, inv.timing) }),
	}.Step
}
