package pusher

import (
	"context"
	"errors"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/oslp"
)

func (p *Platform) report(ctx context.Context, c *call, r *oslp.EventNotificationRequest) (*oslp.EventNotificationResponse, error) {
	device, err := p.sender(ctx, c)
	if err != nil {
		return nil, err
	}
	events := make([]fleet.Event, len(r.GetNotifications()))
	for i, n := range r.GetNotifications() {
		events[i] = fleet.Event{Number: n.GetEvent(), Description: n.GetDescription()}
	}
	err = p.update(ctx, c, &device, func(d *fleet.Dossier) error { return d.Report(c.UID(), c.Receipt(), events, p.Timing) })
	if errors.Is(err, oslp.ErrOutOfWindow) {
		return &oslp.EventNotificationResponse{Status: oslp.Status_REJECTED.Enum()}, nil
	}
	return &oslp.EventNotificationResponse{Status: oslp.Status_OK.Enum()}, err
}
