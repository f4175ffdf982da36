package pusher

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/keyring"
	"github.com/lamplighter-pki/lamplighter/internal/loop"
	"github.com/lamplighter-pki/lamplighter/internal/netguard"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
	"github.com/lamplighter-pki/lamplighter/internal/store"
	"github.com/lamplighter-pki/lamplighter/oslp"
)

var errUnknownDevice = errors.New("unknown device")

// PlatformOptions are what a [Platform] works with.
type PlatformOptions struct {
	Store  store.Store
	Keys   *keyring.Keyring
	Timing fleet.Timing
	// TimeOffset, if set, is told to devices, in minutes east of UTC.
	TimeOffset *int
	Refusals   *auth.Refusals
	Log        *slog.Logger
	Metrics    prometheus.Registerer
}

// A Platform answers devices that call in. It changes the store only for a
// message that a known device has signed.
type Platform struct {
	PlatformOptions
	log *loop.QuietLog

	answered, refused *prometheus.CounterVec
}

// NewPlatform returns a Platform.
func NewPlatform(o PlatformOptions) *Platform {
	counter := func(name, help, label string) *prometheus.CounterVec {
		return promauto.With(o.Metrics).NewCounterVec(prometheus.CounterOpts{Name: name, Help: help}, []string{label})
	}
	return &Platform{
		PlatformOptions: o, log: loop.Quiet(o.Log),
		answered: counter("lamplighter_oslp_answered_total", "Requests from devices that were answered.", "request"),
		refused:  counter("lamplighter_oslp_refused_total", "Connections to the OSLP listener that got no answer.", "reason"),
	}
}

// Serve answers on listener until ctx ends.
func (p *Platform) Serve(ctx context.Context, listener net.Listener) error {
	return (&oslp.Server{Handler: p.answer, Refused: p.noteRefusal}).Serve(ctx, listener)
}

// A call is one request from a device.
type call struct {
	*oslp.Envelope
	actor fleet.Actor
	// answerWith is the platform key that the sender is thought to trust.
	answerWith fleet.Generation
}

func (p *Platform) answer(ctx context.Context, remote net.Addr, request *oslp.Envelope) (*oslp.Envelope, error) {
	m, err := request.Message()
	if err != nil {
		return nil, err
	}
	c := &call{Envelope: request, actor: fleet.DeviceAt(netguard.Source(remote.String()))}
	var response oslp.Message
	var kind string
	switch {
	case m.RegisterDeviceRequest != nil:
		kind = "register"
		response.RegisterDeviceResponse, err = p.register(ctx, c, m.GetRegisterDeviceRequest())
	case m.ConfirmRegisterDeviceRequest != nil:
		kind = "confirm"
		response.ConfirmRegisterDeviceResponse, err = p.confirm(ctx, c, m.GetConfirmRegisterDeviceRequest())
	case m.EventNotificationRequest != nil:
		kind = "events"
		response.EventNotificationResponse, err = p.report(ctx, c, m.GetEventNotificationRequest())
	default:
		err = fmt.Errorf("%w: not a request that a device may send", oslp.ErrMalformed)
	}
	if err != nil {
		return nil, err
	}
	p.answered.WithLabelValues(kind).Inc()
	return oslp.Seal(p.Keys.Keys().PlatformOf(c.answerWith).Signer, request.UID(), request.Sequence(), &response)
}

// sender returns which of the devices with the call's UID signed it.
func (p *Platform) sender(ctx context.Context, c *call) (fleet.Device, error) {
	candidates, err := p.Store.DevicesByUID(ctx, c.UID())
	if err != nil {
		return fleet.Device{}, err
	}
	err = fmt.Errorf("%w with UID %x", errUnknownDevice, c.UID())
	for _, device := range candidates {
		if err = c.signedBy(&device); err == nil {
			return device, nil
		}
	}
	return fleet.Device{}, err
}

func (c *call) signedBy(device *fleet.Device) error {
	if !device.CallsIn() {
		return fmt.Errorf("%w: %s is not in service over OSLP", errUnknownDevice, device.ID)
	}
	key, err := device.Key.Verifier()
	if err == nil {
		err = c.Verify(key)
	}
	if err != nil {
		return fmt.Errorf("%w for device %s", err, device.ID)
	}
	return nil
}

// update changes a verified sender, unless its key was taken away since.
func (p *Platform) update(ctx context.Context, c *call, sender *fleet.Device, change func(*fleet.Dossier) error) error {
	return p.Store.Update(ctx, c.actor, sender.ID, func(d *fleet.Dossier) error {
		if d.Device.Key != sender.Key || !d.Device.CallsIn() {
			return oslp.ErrSignature
		}
		err := change(d)
		c.answerWith = d.Device.Platform.Next()
		return err
	})
}

var causes = []struct {
	cause error
	label string
}{
	{os.ErrDeadlineExceeded, "timeout"},
	{oslp.ErrMalformed, "malformed"},
	{oslp.ErrTooLarge, "oversized"},
	{oslp.ErrSignature, "signature"},
	{errUnknownDevice, "unknown_device"},
	{oslp.ErrOutOfWindow, "sequence"},
	{fleet.ErrNoHandshake, "no_handshake"},
	{problem.Conflict, "uid_taken"},
}

func (p *Platform) noteRefusal(remote net.Addr, err error) {
	label := "other"
	for _, r := range causes {
		if errors.Is(err, r.cause) {
			label = r.label
			break
		}
	}
	p.refused.WithLabelValues(label).Inc()
	p.Refusals.Count("OSLP", fleet.Outcome(label))
	p.log.Warn("refused an OSLP message", "source", remote.String(), "reason", label, "error", fleet.Remark(err.Error()))
}
