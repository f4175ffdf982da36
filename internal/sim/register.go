package sim

import (
	"errors"
	"math/rand/v2"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/loop"
	"github.com/lamplighter-pki/lamplighter/oslp"
)

// Devices register through a fixed number of workers, each of which rests after a
// failure. A platform that does not know them yet so gets 64 tries a second at most.
const (
	registrars    = 64
	registerPause = time.Second
)

// Register has the device register until it succeeds, as after a reboot, and
// then report events.
func (d *Device) Register(events ...oslp.Event) {
	d.locked(func() { d.backlog = append(d.backlog, events...) })
	if d.queued.CompareAndSwap(false, true) {
		d.fleet.unregistered <- d
	}
}

func (f *Fleet) registerAll() {
	for {
		select {
		case <-f.running.Done():
			return
		case d := <-f.unregistered:
			if d.register() != nil {
				loop.Sleep(f.running, registerPause)
				f.unregistered <- d
				continue
			}
			d.queued.Store(false)
			var backlog []oslp.Event
			d.locked(func() {
				d.registrations++
				backlog, d.backlog = d.backlog, nil
			})
			if len(backlog) > 0 {
				d.Report(backlog[max(0, len(backlog)-oslp.MaxEvents):]...)
			}
		}
	}
}

func (d *Device) call(sequence uint16, request *oslp.Message) (*oslp.Message, error) {
	o := d.fleet.options
	client := oslp.Client{Key: d.key}
	response, _, err := client.Call(d.fleet.running, oslp.Peer{Address: o.Platform, UID: d.uid, Key: d.platform}, sequence, request)
	return response, err
}

func (d *Device) register() error {
	d.talking.Lock()
	defer d.talking.Unlock()
	sequence, random := uint16(rand.Uint32()), rand.Uint32N(1<<16)
	first, err := d.call(sequence, &oslp.Message{RegisterDeviceRequest: &oslp.RegisterDeviceRequest{
		DeviceIdentification: new(string(d.ID)), IpAddress: d.fleet.address.Addr().Unmap().AsSlice(),
		DeviceType: oslp.DeviceType_SSLD.Enum(), HasSchedule: new(false), RandomDevice: &random,
	}})
	if err != nil {
		return err
	}
	challenge := first.GetRegisterDeviceResponse()
	if challenge.GetStatus() != oslp.Status_OK || challenge.GetRandomDevice() != random {
		return errors.New("the platform did not take the registration")
	}
	second, err := d.call(sequence+1, &oslp.Message{ConfirmRegisterDeviceRequest: &oslp.ConfirmRegisterDeviceRequest{
		RandomDevice: &random, RandomPlatform: challenge.RandomPlatform,
	}})
	if err != nil {
		return err
	}
	if second.GetConfirmRegisterDeviceResponse().GetStatus() != oslp.Status_OK {
		return errors.New("the platform did not confirm the registration")
	}
	d.sequence = sequence + 1
	return nil
}

// Report sends events. If the platform does not take them, the device registers
// again and repeats them.
func (d *Device) Report(events ...oslp.Event) {
	report := &oslp.EventNotificationRequest{}
	stamp := d.fleet.options.Clock().UTC().Format(oslp.TimeLayout)
	for _, e := range events {
		report.Notifications = append(report.Notifications, &oslp.EventNotification{Event: e.Enum(), Timestamp: &stamp})
	}
	d.talking.Lock()
	defer d.talking.Unlock()
	defer d.fleet.link()()
	response, err := d.call(d.sequence+1, &oslp.Message{EventNotificationRequest: report})
	if err != nil || response.GetEventNotificationResponse().GetStatus() != oslp.Status_OK {
		d.Register(events...)
		return
	}
	d.sequence++
}
