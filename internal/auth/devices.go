package auth

import (
	"context"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/store"
)

// Device returns a device, if the caller has permission p and sees it.
func (c Caller) Device(ctx context.Context, s store.Reader, p Permission, id fleet.DeviceID) (fleet.Device, error) {
	if err := c.Require(p); err != nil {
		return fleet.Device{}, err
	}
	device, err := s.Device(ctx, id)
	if err == nil && !c.Sees(device.Organisation) {
		return fleet.Device{}, Hide(store.NoDevice(id), id)
	}
	return device, err
}

// Update changes a device in the caller's name, if the caller may operate it.
func (c Caller) Update(ctx context.Context, s store.Writer, id fleet.DeviceID, change func(*fleet.Dossier) error) error {
	if err := c.Require(Operate); err != nil {
		return err
	}
	return s.Update(ctx, c.Actor, id, func(d *fleet.Dossier) error {
		if !c.Sees(d.Device.Organisation) {
			return Hide(store.NoDevice(id), id)
		}
		return change(d)
	})
}

// Start is [Caller.Update] for a rule that yields a job.
func (c Caller) Start(ctx context.Context, s store.Writer, id fleet.DeviceID, open func(*fleet.Dossier) (*fleet.Job, error)) (job fleet.Job, err error) {
	err = c.Update(ctx, s, id, func(d *fleet.Dossier) error {
		j, err := open(d)
		if err == nil {
			job = *j
		}
		return err
	})
	return job, err
}
