package e2e

import (
	"fmt"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/lamplighter-pki/lamplighter/config"
	"github.com/lamplighter-pki/lamplighter/internal/alert"
	"github.com/lamplighter-pki/lamplighter/internal/api"
	"github.com/lamplighter-pki/lamplighter/internal/client"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/sim"
	. "github.com/lamplighter-pki/lamplighter/internal/testkit"
)

// together holds back the n jobs that queue makes, until all can leave at once.
// Otherwise the first failure might stop some that a test wants to count.
func (r *rig) together(n int, queue func()) {
	r.Helper()
	call[api.Status](r, client.Post("sending", "pause"))
	queue()
	Eventually(r, "the jobs are ready to leave", func() bool {
		s := r.status()
		return s.Jobs[fleet.Queued] == n && s.Devices.Unregistered == 0
	})
	call[api.Status](r, client.Post("sending", "resume"))
}

func TestBreakerStopsRenewalThatDevicesRefuse(t *testing.T) {
	hook := receive(t)
	hook.down = true
	r := start(t, webhooks(hook.URL), func(c *config.Config) { c.Profiles["default"].Breaker.Step, c.Jobs.EvidenceTimeout = time.Hour, 7*day })
	var devices *sim.Fleet
	r.together(300, func() { devices = r.simulate(300, all(sim.Distrusting)) })
	Eventually(t, "it trips", func() bool { return strings.Contains(fmt.Sprint(r.status().Alerts), string(alert.Tripped)) })
	Eventually(t, "the webhook is tried", func() bool { return len(hook.got()) > 0 })
	r.restart()
	r.clock.Advance(day)
	r.quiet()
	Equal(t, "requests", devices.Stats().Requests, 10)
	Equal(t, "an operator's own request", r.finish(client.Post("devices", string(devices.Devices[299].ID), "firmware", "version")).State, fleet.Succeeded)
	Eventually(t, "the message is sent again", func() bool { return len(hook.got()) > 1 })
	Equal(t, "the repeat's id", hook.got()[1][:24], hook.got()[0][:24])

	trouble(devices.Devices, sim.Healthy)
	call[api.Status](r, client.Post("sending", "resume").Sending(api.Brake{Profile: "default"}))
	Eventually(t, "all are certified", func() bool {
		r.clock.Advance(time.Minute)
		if r.status().Jobs[fleet.Waiting] == 0 {
			r.clock.Advance(time.Minute)
		}
		return r.status().Devices.WithValidCertificate == 300
	})
}

func TestPauseHoldsEverything(t *testing.T) {
	r := start(t)
	devices := r.certified(1)
	call[api.Status](r, client.Post("sending", "pause"))
	r.restart()
	count := touched(devices)
	call[api.Job](r, client.Post("devices", string(devices.Devices[0].ID), "rotate").With(url.Values{"any_time": {"true"}}))
	r.quiet()
	Equal(t, "touched", count(), 0)
	Equal(t, "alerts after resuming", len(call[api.Status](r, client.Post("sending", "resume")).Alerts), 0)
	r.rest()
}

func TestNothingIsSentOutsideAWindowOnTheDaysThatClocksChange(t *testing.T) {
	r := prepare(t)
	profile := Must(config.Load(config.Sources{Flags: map[string]string{"profiles.default.windows": "23:00-04:00", "profiles.default.time_zone": "Europe/Amsterdam"}})).Profiles["default"]
	r.options.Config.Profiles["default"] = profile
	moveTo := func(at string) { r.clock.Advance(Must(time.Parse(time.RFC3339, at)).Sub(r.clock.Now())) }
	moveTo("2130-03-25T02:00:00Z")
	OK(t, r.start())
	devices := r.certified(1)
	d := devices.Devices[0].ID
	for _, step := range []struct {
		at   string
		open bool
	}{
		{"2130-03-25T21:50:00Z", false}, {"2130-03-25T22:00:00Z", true}, {"2130-03-26T01:50:00Z", true}, {"2130-03-26T02:00:00Z", false}, {"2130-03-26T21:00:00Z", true},
		{"2130-10-28T20:50:00Z", false}, {"2130-10-28T21:00:00Z", true}, {"2130-10-29T02:50:00Z", true}, {"2130-10-29T03:00:00Z", false}, {"2130-10-29T21:50:00Z", false},
	} {
		moveTo(step.at)
		count, job := touched(devices), call[api.Job](r, client.Post("devices", string(d), "firmware", "version"))
		if step.open {
			Eventually(t, "it is sent at "+step.at, func() bool { return ended(call[api.Job](r, client.Get("jobs", string(job.ID)))) })
			r.rest()
		} else {
			r.quiet()
			Equal(t, "touched at "+step.at, count(), 0)
		}
	}
	Equal(t, "an operator's override", r.finish(client.Post("devices", string(d), "rotate").With(url.Values{"any_time": {"true"}})).State, fleet.Succeeded)
	old := r.device(d).Certificate.Serial
	moveTo("2131-10-01T12:00:00Z")
	Eventually(t, "an overdue renewal overrides it too", func() bool { return r.device(d).Certificate.Serial != old })
}
