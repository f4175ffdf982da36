package e2e

import (
	"context"
	"net"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/api"
	"github.com/lamplighter-pki/lamplighter/internal/client"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/sim"
	. "github.com/lamplighter-pki/lamplighter/internal/testkit"
	"github.com/lamplighter-pki/lamplighter/oslp"
)

func TestEveryStepOfARotationIsInTheAuditLog(t *testing.T) {
	p := start(t).puppet("d", 1)
	o := p.next()
	o.answer(oslp.Status_OK)
	p.awaitJob("d", in(fleet.Waiting))
	o.download()
	job := p.awaitJob("d", in(fleet.Succeeded))

	var story []string
	for _, r := range p.records() {
		if r.Device == "d" {
			story = append(story, r.Actor+" "+string(r.Action)+" "+string(r.Outcome)+" "+string(r.Evidence))
		}
	}
	Equal(t, "records", story, []string{
		"token:admin device.add ok ",
		"scheduler certificate.issue ok ",
		"scheduler job.create ok ",
		"dispatcher job.attempt ok accepted",
		"anonymous job.download ok downloaded",
		"anonymous job.end succeeded downloaded",
	})
	Equal(t, "source", job.Evidence.DownloadedBy, "127.0.0.1")
}

func TestSequenceWrapsAt65535(t *testing.T) {
	p := start(t).puppet("d", 65535)
	p.comply()
	Equal(t, "sequence", *p.device("d").Sequence, 0)
	p.rotate("d")
	Equal(t, "the next request's number", p.next().sequence, 0)
}

func TestResponseArrivesAFewBytesAtATime(t *testing.T) {
	p := start(t).puppet("d", 1)
	o := p.next()
	for piece := range slices.Chunk(o.signed(p.key, oslp.Status_OK), 3) {
		Must(o.conn.Write(piece))
		time.Sleep(time.Millisecond)
	}
	p.awaitJob("d", in(fleet.Waiting))
}

func TestDownloadBeforeTheOK(t *testing.T) {
	p := start(t).puppet("d", 1)
	o := p.next()
	o.download()
	Equal(t, "state before the OK", p.awaitJob("d", downloaded).State, fleet.Queued)
	o.answer(oslp.Status_OK)
	p.awaitJob("d", in(fleet.Succeeded))
}

func TestLostResponseReusesCertificate(t *testing.T) {
	r := start(t)
	d := r.simulate(1, all(sim.Lossy)).Devices[0]
	r.awaitJob(d.ID, because(fleet.ReasonNoAnswer))
	r.clock.Advance(10 * time.Minute)
	job := r.awaitJob(d.ID, in(fleet.Succeeded))
	Equal(t, "attempts", job.Attempts, 2)
	Equal(t, "certificates", len(every[api.Certificate](r, "certificates", nil)), 1)
}

func TestDeviceOutOfSequenceIsCuredByRegistering(t *testing.T) {
	r := start(t)
	d := r.certified(1).Devices[0]
	d.SetTrouble(sim.Lossy)
	for range 10 { // each moves the two counters one further apart
		r.rotate(d.ID)
		r.awaitJob(d.ID, func(j api.Job) bool { return j.Reason != "" || ended(j) })
		r.clock.Advance(10 * time.Minute)
		r.awaitJob(d.ID, in(fleet.Succeeded))
	}
	Eventually(t, "event 7000 is reported", func() bool {
		return slices.ContainsFunc(every[api.Event](r, "devices/"+string(d.ID)+"/events", nil), func(e api.Event) bool { return e.Number == 7000 })
	})
}

func TestRestartInMidRotation(t *testing.T) {
	p := start(t).puppet("d", 1)
	unanswered := p.next()
	p.restart() // cuts the exchange off

	again := p.next()
	Equal(t, "URL", again.url(), unanswered.url())
	again.answer(oslp.Status_OK)
	p.awaitJob("d", in(fleet.Waiting))
	p.restart()

	again.download()
	p.awaitJob("d", in(fleet.Succeeded))
	Equal(t, "certificates", len(every[api.Certificate](p.rig, "certificates", nil)), 1)
}

func TestAnswerAfterItsLeaseDoesNotCount(t *testing.T) {
	p := start(t).puppet("d", 1)
	late := p.next()
	p.clock.Advance(5 * time.Minute)
	again := p.next()
	late.answer(oslp.Status_FAILURE)
	Eventually(t, "the late answer is dropped", func() bool { return logged(p.rig, "the lease ended") })
	again.answer(oslp.Status_OK)
	p.awaitJob("d", in(fleet.Waiting))
}

func TestMissingDownloadIsAskedForAgain(t *testing.T) {
	p := start(t).puppet("d", 1)
	p.next().answer(oslp.Status_OK)
	p.awaitJob("d", in(fleet.Waiting))
	p.clock.Advance(10 * time.Minute)
	p.comply()
	Equal(t, "jobs", len(p.jobs("d")), 1)
}

func TestDeviceReturnsAfterItsCertificateExpired(t *testing.T) {
	r := start(t)
	d := r.certified(1).Devices[0]
	old := d.Certificate()
	d.SetTrouble(sim.Offline)
	r.clock.Advance(400 * day)
	r.awaitJob(d.ID, because(fleet.ReasonNoAnswer))
	Equal(t, "expired", r.status().Devices.Expired, 1)

	d.SetTrouble(sim.Healthy)
	d.Register()
	r.awaitJob(d.ID, in(fleet.Succeeded))
	Eventually(t, "it has a new certificate", func() bool { return d.Certificate().NotAfter.After(old.NotAfter) })
}

func TestAddressOutsideTheNetworksIsNeverDialled(t *testing.T) {
	r := prepare(t)
	var dialled atomic.Int32
	r.options.Dialer.Dial = func(context.Context, string, string) (net.Conn, error) {
		dialled.Add(1)
		return nil, net.ErrClosed
	}
	OK(t, r.start())
	for id, ip := range map[fleet.DeviceID][]byte{"public": {192, 0, 2, 1}, "link-local": {169, 254, 0, 1}} {
		p := r.stranger(id).add(api.DeviceFields{})
		p.ip = ip
		p.register(1)
		r.awaitJob(id, because(fleet.ReasonAddressNotAllowed))
	}
	Equal(t, "dials", dialled.Load(), 0)

	r.puppet("inside", 1)
	r.awaitJob("inside", because(fleet.ReasonUnreachable))
	Equal(t, "dials", dialled.Load(), 1)
}

func TestRetrySendsAJobThatHasUsedItsReminders(t *testing.T) {
	p := start(t).puppet("d", 1)
	for i := range 3 {
		p.next().answer(oslp.Status_OK)
		Eventually(t, "the OK is stored", func() bool { return *p.device("d").Sequence == uint16(i+2) })
		p.clock.Advance(10 * time.Minute)
	}
	call[api.Job](p.rig, client.Post("jobs", string(p.jobs("d")[0].ID), "retry"))
	Equal(t, "attempts", p.comply().Attempts, 4)
}
