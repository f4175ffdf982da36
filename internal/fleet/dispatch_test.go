package fleet

import (
	"net/netip"
	"testing"
	"time"

	. "github.com/lamplighter-pki/lamplighter/internal/testkit"
	"github.com/lamplighter-pki/lamplighter/oslp"
)

func register(t *testing.T, d *Dossier, sequence uint16) {
	t.Helper()
	h := d.Register(Handshake{Receipt: oslp.Receipt{Sequence: sequence}, Address: netip.MustParseAddr("10.0.0.1")})
	OK(t, d.Confirm(h.UID, oslp.Receipt{Sequence: sequence + 1}, h.RandomDevice, h.RandomPlatform))
}

func TestRequestThatCrossedARegistrationHoldsEveryJobUntilTheNext(t *testing.T) {
	timing := Timing{RetryMin: time.Hour, RetryMax: time.Hour, Lease: time.Minute, Deadline: day}
	d := &Dossier{Now: noon, Device: Device{ID: "d", Transport: TransportOSLP, AddedAt: noon}}
	ask := func() *Job { return Must(d.ReadFirmwareVersion(Order{}, timing)) }
	dueIn := func() (waits []time.Duration) {
		for _, j := range d.Jobs {
			waits = append(waits, d.DueAt(j).Sub(d.Now))
		}
		return waits
	}
	register(t, d, 100)
	crossing, _ := ask(), ask()

	x := d.Begin(crossing, timing)
	register(t, d, 200)
	Must(d.Settle(x, Answer{Reason: ReasonNoAnswer}, timing))
	ask()
	Equal(t, "the crossed job, the other, and a new one", dueIn(), []time.Duration{reregistrationPause, reregistrationPause, reregistrationPause})

	register(t, d, 300)
	Equal(t, "once the device has registered again", dueIn(), []time.Duration{0, 0, 0})

	x = d.Begin(crossing, timing)
	register(t, d, 400)
	Equal(t, "a registration ends no exchange", d.Device.Lease, x.Lease)
}
