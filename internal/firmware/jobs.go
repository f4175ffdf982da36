package firmware

import (
	"context"

	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
)

// Update starts installing an image on a device.
func (s *Service) Update(ctx context.Context, caller auth.Caller, device fleet.DeviceID, id fleet.ImageID, order fleet.Order) (fleet.Job, error) {
	if _, err := caller.Device(ctx, s.store, auth.Operate, device); err != nil {
		return fleet.Job{}, err
	}
	image, err := s.Image(ctx, caller, id)
	if err != nil {
		return fleet.Job{}, err
	}
	return caller.Start(ctx, s.store, device, func(d *fleet.Dossier) (*fleet.Job, error) { return d.UpdateFirmware(image, order, s.timing) })
}

// Switch starts the version in a device's other bank.
func (s *Service) Switch(ctx context.Context, caller auth.Caller, device fleet.DeviceID, version string, order fleet.Order) (fleet.Job, error) {
	return caller.Start(ctx, s.store, device, func(d *fleet.Dossier) (*fleet.Job, error) { return d.SwitchFirmware(version, order, s.timing) })
}

// ReadVersion asks a device which version it runs.
func (s *Service) ReadVersion(ctx context.Context, caller auth.Caller, device fleet.DeviceID, order fleet.Order) (fleet.Job, error) {
	return caller.Start(ctx, s.store, device, func(d *fleet.Dossier) (*fleet.Job, error) { return d.ReadFirmwareVersion(order, s.timing) })
}

// Repeat starts a firmware job like one that has ended.
func (s *Service) Repeat(ctx context.Context, caller auth.Caller, j fleet.Job) (fleet.Job, error) {
	switch j.Kind {
	case fleet.KindFirmwareUpdate:
		return s.Update(ctx, caller, j.Device, j.Target.Image, j.Again())
	case fleet.KindFirmwareSwitch:
		return s.Switch(ctx, caller, j.Device, j.Target.Version, j.Again())
	default:
		return s.ReadVersion(ctx, caller, j.Device, j.Again())
	}
}
