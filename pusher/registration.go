package pusher

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
	"github.com/lamplighter-pki/lamplighter/internal/store"
	"github.com/lamplighter-pki/lamplighter/oslp"
)

func (p *Platform) register(ctx context.Context, c *call, r *oslp.RegisterDeviceRequest) (*oslp.RegisterDeviceResponse, error) {
	address, ok := netip.AddrFromSlice(r.GetIpAddress())
	if !ok {
		return nil, fmt.Errorf("%w: an IP address of %d bytes", oslp.ErrMalformed, len(r.GetIpAddress()))
	}
	device, err := p.Store.Device(ctx, fleet.DeviceID(r.GetDeviceIdentification()))
	if errors.Is(err, problem.NotFound) {
		return nil, fmt.Errorf("%w %q", errUnknownDevice, r.GetDeviceIdentification())
	} else if err != nil {
		return nil, err
	}
	if err := c.signedBy(&device); err != nil {
		return nil, err
	}
	others, err := p.Store.DevicesByUID(ctx, c.UID())
	if err != nil {
		return nil, err
	}
	if slices.ContainsFunc(others, func(d fleet.Device) bool { return d.ID != device.ID && d.Session.Owns(c.UID()) }) {
		return nil, fmt.Errorf("device %s: %w", device.ID, store.UIDTaken(c.UID()))
	}

	h := fleet.Handshake{UID: c.UID(), Receipt: c.Receipt(), Address: address.Unmap(), RandomDevice: r.GetRandomDevice()}
	err = p.update(ctx, c, &device, func(d *fleet.Dossier) error {
		h = d.Register(h)
		return nil
	})
	c.answerWith = h.SignedWith
	return &oslp.RegisterDeviceResponse{
		Status: oslp.Status_OK.Enum(), CurrentTime: new(h.At.Format(oslp.TimeLayout)),
		RandomDevice: &h.RandomDevice, RandomPlatform: &h.RandomPlatform, LocationInfo: p.location(&device),
	}, err
}

// location holds only what the operator gave. A device times its lights by it,
// so a default would switch them at the wrong hour.
func (p *Platform) location(device *fleet.Device) *oslp.LocationInfo {
	if device.Location == nil && p.TimeOffset == nil {
		return nil
	}
	var info oslp.LocationInfo
	if at := device.Location; at != nil {
		info.Latitude, info.Longitude = &at.Latitude, &at.Longitude
	}
	if p.TimeOffset != nil {
		info.TimeOffset = new(int32(*p.TimeOffset))
	}
	return &info
}

func (p *Platform) confirm(ctx context.Context, c *call, r *oslp.ConfirmRegisterDeviceRequest) (*oslp.ConfirmRegisterDeviceResponse, error) {
	device, err := p.sender(ctx, c)
	if err != nil {
		return nil, err
	}
	err = p.update(ctx, c, &device, func(d *fleet.Dossier) error {
		return d.Confirm(c.UID(), c.Receipt(), r.GetRandomDevice(), r.GetRandomPlatform())
	})
	if err != nil {
		return nil, fmt.Errorf("device %s: %w", device.ID, err)
	}
	return &oslp.ConfirmRegisterDeviceResponse{
		Status: oslp.Status_OK.Enum(), RandomDevice: r.RandomDevice, RandomPlatform: r.RandomPlatform,
		SequenceWindow: new(uint32(oslp.WindowSize)),
	}, nil
}
