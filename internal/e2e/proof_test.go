package e2e

import (
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/lamplighter-pki/lamplighter/config"
	"github.com/lamplighter-pki/lamplighter/internal/api"
	"github.com/lamplighter-pki/lamplighter/internal/client"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/sim"
	. "github.com/lamplighter-pki/lamplighter/internal/testkit"
	"github.com/lamplighter-pki/lamplighter/oslp"
)

const invalidCertificate = oslp.Event_SECURITY_EVENTS_INVALID_CERTIFICATE

func downloaded(j api.Job) bool { return !j.Evidence.DownloadedAt.IsZero() }

// unproved waits for a download and a setback, and checks that they make no success.
func (p *puppet) unproved(reason fleet.Reason) {
	p.Helper()
	job := p.awaitJob(p.id, func(j api.Job) bool { return ended(j) || downloaded(j) && j.Reason != "" })
	Equal(p, "state, reason and level", []string{string(job.State), string(job.Reason), string(job.Evidence.Level)}, []string{"queued", string(reason), "none"})
}

func TestOKSignedWithAnotherKeyIsNoSuccess(t *testing.T) {
	p := start(t).puppet("d", 1)
	o := p.next()
	o.download()
	o.reply(o.signed(Key(), oslp.Status_OK))
	p.unproved(fleet.ReasonBadAnswer)
	Equal(t, "sequence", *p.device("d").Sequence, 1)
}

func TestReplayedOKIsNoSuccessEvenAfterARestart(t *testing.T) {
	p := start(t).puppet("d", 100)
	first := p.next()
	recorded := first.signed(p.key, oslp.Status_OK)
	first.reply(recorded)
	first.download()
	p.awaitJob("d", in(fleet.Succeeded))
	p.restart()

	p.rotate("d")
	second := p.next()
	second.download()
	second.reply(recorded)
	p.unproved(fleet.ReasonReplayedAnswer)

	p.clock.Advance(10 * time.Minute)
	third := p.next()
	Equal(t, "the retry's number", third.sequence, second.sequence+1)
	third.answer(oslp.Status_OK)
	p.awaitJob("d", in(fleet.Succeeded))
}

func TestOKWithoutDownloadIsNoSuccess(t *testing.T) {
	p := start(t).puppet("d", 1)
	o := p.next()
	o.answer(oslp.Status_OK)
	Equal(t, "HEAD", p.send(http.MethodHead, o.url(), "").status, http.StatusOK)
	p.awaitJob("d", in(fleet.Waiting))

	p.clock.Advance(time.Hour)
	job := p.awaitJob("d", ended)
	Equal(t, "reason", job.Reason, fleet.ReasonNotDownloaded)
	Equal(t, "level", job.Evidence.Level, fleet.Accepted)
	Equal(t, "certified", p.status().Devices.WithValidCertificate, 0)
	Equal(t, "a download after the end", o.download().status, http.StatusNotFound)
}

func TestDownloadWithoutOKIsNoSuccess(t *testing.T) {
	p := start(t).puppet("d", 1)
	o := p.next()
	o.download()
	o.reply(nil)
	p.unproved(fleet.ReasonNoAnswer)

	p.clock.Advance(7 * day)
	Equal(t, "state", p.awaitJob("d", ended).State, fleet.Failed)
	Equal(t, "standing", p.device("d").Standing, fleet.Missing)
}

func TestEvent7002RestoresThePreviousCertificate(t *testing.T) {
	p := start(t).puppet("d", 1)
	old := p.comply()
	p.rotate("d")
	refused := p.comply()
	Equal(t, "current", p.device("d").Certificate.Serial, refused.Serial)

	p.clock.Advance(59 * time.Minute)
	p.report(4, invalidCertificate, "bad chain")
	job := p.jobs("d")[0]
	Equal(t, "job", []string{string(job.State), string(job.Reason), job.Detail}, []string{"failed", "certificate_invalid", "event 7002: bad chain"})
	Equal(t, "current", p.device("d").Certificate.Serial, old.Serial)
	certificates := every[api.Certificate](p.rig, "certificates", nil)
	Equal(t, "states", []fleet.CertificateState{certificates[0].State, certificates[1].State}, []fleet.CertificateState{"rejected", "current"})
	Equal(t, "failures", p.status().Failures, map[fleet.Reason]int{fleet.ReasonCertificateInvalid: 1})
}

func TestEvent7002AfterProbationIsOnlyRecorded(t *testing.T) {
	p := start(t).puppet("d", 1)
	job := p.comply()
	p.clock.Advance(61 * time.Minute)
	p.report(3, invalidCertificate, "")
	Equal(t, "current", p.device("d").Certificate.Serial, job.Serial)
	Equal(t, "events", len(every[api.Event](p.rig, "devices/d/events", nil)), 1)
}

func TestThreeFailuresEndAJobButRejectionsDoNot(t *testing.T) {
	p := start(t).puppet("d", 1)
	for i, status := range []oslp.Status{1, 2, 2, 2, 1, 2} {
		p.next().answer(status)
		job := p.awaitJob("d", func(j api.Job) bool { return j.Attempts == i+1 && j.NextAt.After(p.clock.Now()) || ended(j) })
		Equal(t, "state", job.State, fleet.Queued)
		p.clock.Advance(10 * time.Minute)
	}
	p.next().answer(oslp.Status_FAILURE)
	failed := p.awaitJob("d", ended)
	Equal(t, "reason", failed.Reason, fleet.ReasonFailure)

	p.clock.Advance(time.Hour) // a failed renewal comes due again
	Equal(t, "the next job's certificate", p.comply().Serial, failed.Serial)
}

func TestAcceptedIsEnoughWhereTheProfileSaysSo(t *testing.T) {
	p := start(t, func(c *config.Config) { c.Profiles["default"].Confirm = "accepted" }).puppet("d", 1)
	o := p.next()
	o.answer(oslp.Status_OK)
	Equal(t, "level", p.awaitJob("d", in(fleet.Succeeded)).Evidence.Level, fleet.Accepted)
	Equal(t, "the download that follows", o.download().status, http.StatusOK)
	Eventually(t, "the level rises", func() bool { return p.device("d").Certificate.Evidence == fleet.Downloaded })
}

func TestCertificateURLBelongsToOneJob(t *testing.T) {
	p := start(t).puppet("d", 1)
	o := p.next()
	guess := o.url()[:len(o.url())-len("x.pem")] + "0.pem"
	Equal(t, "a near guess", p.send(http.MethodGet, guess, "").status, http.StatusNotFound)

	job := p.jobs("d")[0]
	Equal(t, "asking again", p.rotate("d").ID, job.ID)
	call[api.Job](p.rig, client.Post("jobs", string(job.ID), "cancel"))
	Equal(t, "after cancelling", o.download().status, http.StatusNotFound)
	o.answer(oslp.Status_OK)

	call[api.Job](p.rig, client.Post("jobs", string(job.ID), "retry"))
	if p.next().url() == o.url() {
		t.Error("two jobs share a URL")
	}
	Equal(t, "the first job", p.jobs("d")[1].State, fleet.Cancelled)
}

func TestDeviceThatDistrustsEveryCertificateCausesNoLoop(t *testing.T) {
	r := start(t)
	d := r.simulate(1, all(sim.Distrusting)).Devices[0]
	for range 48 {
		Eventually(t, "the rotation has failed", func() bool {
			shown := r.device(d.ID)
			return shown.Trouble != nil && shown.RenewAt.After(r.clock.Now()) && r.status().Jobs[fleet.Succeeded] == 0
		})
		r.clock.Advance(time.Hour)
	}
	// The rests are 1, 2, 4, 8, 16 and 24 hours.
	Equal(t, "rejected certificates in two days", len(every[api.Certificate](r, "certificates", url.Values{"state": {"rejected"}})), 6)
}

func TestEvent7002InMidExchangeFailsTheJobUnlessAnExpiryExplainsIt(t *testing.T) {
	p := start(t).puppet("d", 1)
	p.comply()
	p.clock.Advance(2 * time.Hour)
	p.rotate("d")
	o := p.next()
	p.report(3, invalidCertificate, "")
	o.answer(oslp.Status_OK)
	Equal(t, "reason", p.jobs("d")[0].Reason, fleet.ReasonCertificateInvalid)
	Eventually(t, "the answer is stored", func() bool { return strings.Contains(p.metrics(), `outcome="ok"} 2`) })

	p.clock.Advance(400 * day)
	o = p.next()
	p.report(4, invalidCertificate, "expired")
	o.answer(oslp.Status_OK)
	o.download()
	Equal(t, "state", p.awaitJob("d", ended).State, fleet.Succeeded)
}

func TestEvent7002UndoesOneRotationHoweverOftenItComes(t *testing.T) {
	p := start(t).puppet("d", 1)
	old := p.comply()
	p.rotate("d")
	p.comply()
	p.rotate("d")
	o := p.next() // told of a third, but has fetched only the second
	defer o.reply(nil)

	event := &oslp.EventNotification{Event: invalidCertificate.Enum()}
	Must(p.call(4, &oslp.Message{EventNotificationRequest: &oslp.EventNotificationRequest{Notifications: []*oslp.EventNotification{event, event}}}))
	p.report(5, invalidCertificate, "")
	jobs := p.jobs("d")
	Equal(t, "states", []fleet.State{jobs[0].State, jobs[1].State, jobs[2].State}, []fleet.State{"cancelled", "failed", "succeeded"})
	Equal(t, "current", p.device("d").Certificate.Serial, old.Serial)
}
