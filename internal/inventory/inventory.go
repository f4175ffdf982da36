// Package inventory owns the list of devices: adding, importing, changing and
// finding them.
package inventory

import (
	"context"
	"encoding/base64"
	"sync/atomic"

	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
	"github.com/lamplighter-pki/lamplighter/internal/store"
)

// Options are what an [Inventory] works with.
type Options struct {
	Store    store.Store
	Profiles fleet.Profiles
	Timing   fleet.Timing
	// Transports are those that are configured.
	Transports []fleet.Transport
	// Scratch is a folder with room for an upload.
	Scratch string
	// NewcomerTrust returns the platform key that a new device is taken to trust.
	NewcomerTrust func() fleet.PlatformTrust
}

// An Inventory is the use cases that concern devices.
type Inventory struct {
	store         store.Store
	profiles      fleet.Profiles
	timing        fleet.Timing
	transports    []fleet.Transport
	scratch       string
	newcomerTrust func() fleet.PlatformTrust

	journals store.Table[journal]
	// turn is full while an import runs.
	turn     chan struct{}
	progress atomic.Pointer[Progress]
}

// New returns an Inventory.
func New(o Options) *Inventory {
	return &Inventory{
		store: o.Store, profiles: o.Profiles, timing: o.Timing, transports: o.Transports, scratch: o.Scratch,
		newcomerTrust: o.NewcomerTrust, journals: store.NewTable[journal](o.Store, "imports"), turn: make(chan struct{}, 1),
	}
}

// Get returns one device.
func (inv *Inventory) Get(ctx context.Context, caller auth.Caller, id fleet.DeviceID) (fleet.Device, error) {
	return caller.Device(ctx, inv.store, auth.View, id)
}

// GetFor returns a device to a caller who says that it acts for an organisation,
// as GXF's callers do. That must be the caller's own, unless it is an admin, and
// must own the device. An admin may also reach a device that has no owner.
func (inv *Inventory) GetFor(ctx context.Context, caller auth.Caller, organisation fleet.Organisation, id fleet.DeviceID) (fleet.Device, error) {
	if err := caller.Require(auth.View); err != nil {
		return fleet.Device{}, err
	}
	admin := caller.Role == auth.RoleAdmin && caller.Organisation == ""
	if organisation != caller.Organisation && !admin {
		return fleet.Device{}, problem.Forbidden.Errorf("the caller cannot act for the organisation %s", organisation)
	}
	device, err := inv.store.Device(ctx, id)
	if err == nil && device.Organisation != organisation && (device.Organisation != "" || !admin) {
		return fleet.Device{}, problem.Forbidden.Errorf("the organisation %s does not own device %s", organisation, id)
	}
	return device, err
}

// List lists devices by id.
func (inv *Inventory) List(ctx context.Context, caller auth.Caller, f fleet.DeviceFilter, page store.Page) (store.List[fleet.Device], error) {
	if err := caller.Narrow(auth.View, &f.Organisation); err != nil {
		return store.List[fleet.Device]{}, err
	}
	return inv.store.Devices(ctx, f, page)
}

// Events lists what a device has reported, newest first.
func (inv *Inventory) Events(ctx context.Context, caller auth.Caller, id fleet.DeviceID, page store.Page) (store.List[fleet.Event], error) {
	if _, err := inv.Get(ctx, caller, id); err != nil {
		return store.List[fleet.Event]{}, err
	}
	return inv.store.Events(ctx, id, page)
}

// Counts returns the counters of an organisation, or of all that the caller sees.
func (inv *Inventory) Counts(ctx context.Context, caller auth.Caller, organisation fleet.Organisation) (fleet.Counts, error) {
	if err := caller.Narrow(auth.View, &organisation); err != nil {
		return nil, err
	}
	return inv.store.Counts(ctx, organisation)
}

// Add adds one device.
func (inv *Inventory) Add(ctx context.Context, caller auth.Caller, row Row) (device fleet.Device, err error) {
	if err := caller.Require(auth.Operate); err != nil {
		return device, err
	}
	entry, faults := row.entry(inv.store.Now())
	if len(faults) > 0 {
		return device, faults[0]
	}
	ed, err := inv.editor(ctx, caller)
	if err != nil {
		return device, err
	}
	err = inv.store.UpdateAll(ctx, caller.Actor, []fleet.DeviceID{entry.ID}, func(_ int, d *fleet.Dossier) error {
		if d.Exists() {
			return problem.Conflict.Errorf("device %s exists already", entry.ID).WithHint("device update changes it")
		}
		_, err := ed.enter(d, entry, fleet.Force{})
		device = d.Device
		return err
	})
	return device, err
}

// A Change is what [Inventory.Update] does to a device.
type Change struct {
	// Row has the columns to change. An empty organisation, model or tags clears it.
	Row Row
	// ReplaceKeys allows a key that differs from the known one.
	ReplaceKeys bool
	// Reinstate puts a retired device back in service.
	Reinstate bool
	// Accept is the serial of the certificate that a probe saw. It becomes the
	// current one, and its key the one that is certified.
	Accept string
}

// Update changes one device. Unlike an import, it overrules the address, UID and
// sequence number that the device gave when it registered.
func (inv *Inventory) Update(ctx context.Context, caller auth.Caller, id fleet.DeviceID, change Change) (device fleet.Device, err error) {
	ed, err := inv.editor(ctx, caller)
	if err != nil {
		return device, err
	}
	var accepted *fleet.Certificate
	if change.Accept != "" {
		if accepted, err = inv.presented(ctx, caller, id, change.Accept); err != nil {
			return device, err
		}
	}
	err = caller.Update(ctx, inv.store, id, func(d *fleet.Dossier) error {
		change.Row[ColumnID] = string(id)
		entry, faults := change.Row.entry(d.Now)
		if len(faults) > 0 {
			return faults[0]
		}
		if change.Reinstate {
			d.Reinstate(inv.newcomerTrust())
		}
		force := fleet.Force{Keys: change.ReplaceKeys, Live: true}
		if accepted != nil {
			parsed, err := parseCertificate(base64.StdEncoding.EncodeToString(accepted.DER), d.Now)
			if err != nil {
				return err
			}
			entry.Certificate, entry.Stored, force.Keys, force.Certificate = parsed, accepted, force.Keys || entry.Key == "", true
		}
		_, err := ed.enter(d, entry, force)
		device = d.Device
		return err
	})
	return device, err
}

// Retire takes a device out of service, and revokes its certificates.
func (inv *Inventory) Retire(ctx context.Context, caller auth.Caller, id fleet.DeviceID) (device fleet.Device, err error) {
	if _, err := caller.Device(ctx, inv.store, auth.Operate, id); err != nil {
		return device, err
	}
	err = inv.store.UpdateCertificates(ctx, caller.Actor, id, func(d *fleet.Dossier, all []fleet.Certificate) error {
		d.Retire(all)
		device = d.Device
		return nil
	})
	return device, err
}
