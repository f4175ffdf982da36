package gxf

import (
	"cmp"
	"context"
	"encoding/base64"
	"strings"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/oslp"
)

// A starter is a request that has been read whole, ready to become a job.
type starter func(ctx context.Context, device fleet.DeviceID) (fleet.Job, error)

// start answers the first step of an operation, once its job is on disk.
func (s *Server) start(ctx context.Context, c *call) (*element, error) {
	id := c.body.word(c.name("DeviceIdentification"), maxIdentification)
	begin := s.readRequest(c)
	if err := c.body.close(); err != nil {
		return nil, err
	}
	device, err := s.device(ctx, c, id)
	switch {
	case err != nil:
		return nil, err
	case device.Retired():
		return nil, inactiveDevice.faultf("device %s is retired", id)
	case !device.Reachable():
		return nil, unregisteredDevice.faultf("device %s has not registered", id)
	}
	job, err := begin(ctx, device.ID)
	if err != nil {
		return nil, err
	}
	correlation := correlationOf(c.organisation, device.ID, job.Stamps.Last)
	return parent(c.name(string(c.operation)+asyncResponse), c.ticket(asyncResponse, correlation, device.ID)), nil
}

func (s *Server) readRequest(c *call) starter {
	order := fleet.Order{Priority: c.priority}
	switch c.operation {
	case fleet.UpdateCertificate:
		return s.readCertification(c, order)
	case fleet.UpdateFirmware:
		image := fleet.ImageID(c.body.word(c.name("FirmwareIdentification"), maxFirmwareID))
		order.NotBefore = c.body.time(c.name("scheduled_time"))
		c.body.among(c.name("FirmwareModuleType"), moduleTypes) // and no more: OSLP has one module
		return func(ctx context.Context, id fleet.DeviceID) (fleet.Job, error) {
			return s.Firmware.Update(ctx, c.caller, id, image, order)
		}
	case fleet.SetPlatformKey:
		key, err := base64.StdEncoding.DecodeString(c.body.word(c.name("VerificationKey"), maxVerificationKey))
		if err != nil {
			c.body.fail("VerificationKey is not base64")
		}
		return func(ctx context.Context, id fleet.DeviceID) (fleet.Job, error) {
			return s.Rollover.SetPlatformKey(ctx, c.caller, id, fleet.PublicKey(key), false, order)
		}
	case fleet.SwitchFirmware:
		version := c.body.word(c.name("Version"), oslp.MaxVersion)
		return func(ctx context.Context, id fleet.DeviceID) (fleet.Job, error) {
			return s.Firmware.Switch(ctx, c.caller, id, version, order)
		}
	default:
		return func(ctx context.Context, id fleet.DeviceID) (fleet.Job, error) {
			return s.Firmware.ReadVersion(ctx, c.caller, id, order)
		}
	}
}

// readCertification takes a request that names no location as one for a
// certificate from our own CA.
func (s *Server) readCertification(c *call, order fleet.Order) starter {
	location := fields{element: c.body.optional(c.name("Certification"))}
	if location.element == nil {
		return func(ctx context.Context, id fleet.DeviceID) (fleet.Job, error) {
			return s.Issuer.Rotate(ctx, c.caller, id, order)
		}
	}
	domain, path := location.text(c.name("certificateDomain"), oslp.MaxDomain), location.text(c.name("certificateUrl"), oslp.MaxPath)
	c.body.err = cmp.Or(c.body.err, location.close())
	return func(ctx context.Context, id fleet.DeviceID) (fleet.Job, error) {
		return s.Issuer.PassURL(ctx, c.caller, id, domain, path, order)
	}
}

// A correlation id is organisation|||device|||yyyyMMddHHmmssSSS.
const (
	separator   = "|||"
	stampLayout = "20060102150405.000"
)

func correlationOf(organisation fleet.Organisation, device fleet.DeviceID, stamp time.Time) string {
	return string(organisation) + separator + string(device) + separator + strings.Replace(stamp.UTC().Format(stampLayout), ".", "", 1)
}

// stampOf returns the stamp in a correlation id of this organisation and device.
func stampOf(correlation string, organisation fleet.Organisation, device fleet.DeviceID) (time.Time, bool) {
	digits := correlation[max(0, len(correlation)-len(stampLayout)+1):]
	cut := max(0, len(digits)-3)
	stamp, err := time.Parse(stampLayout, digits[:cut]+"."+digits[cut:])
	return stamp, err == nil && !stamp.IsZero() && correlation == correlationOf(organisation, device, stamp)
}
