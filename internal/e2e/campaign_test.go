package e2e

import (
	"fmt"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/lamplighter-pki/lamplighter/config"
	"github.com/lamplighter-pki/lamplighter/internal/api"
	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/campaign"
	"github.com/lamplighter-pki/lamplighter/internal/client"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/sim"
	. "github.com/lamplighter-pki/lamplighter/internal/testkit"
)

// large is the size of a large fleet, and a tenth of it under the race detector.
func large() int { return map[bool]int{false: 10_000, true: 1000}[testing.Short()] }

func (r *rig) launch(n api.NewCampaign) fleet.CampaignID {
	r.Helper()
	n.All, n.Start = n.Devices == api.DeviceQuery{}, true
	return call[api.Campaign](r, client.Post("campaigns").Sending(n)).ID
}

func (r *rig) campaign(id fleet.CampaignID) api.Campaign {
	return call[api.Campaign](r, client.Get("campaigns", string(id)))
}

func (r *rig) steer(id fleet.CampaignID, d campaign.Decision) {
	r.Helper()
	call[api.Campaign](r, client.Post("campaigns", string(id), string(d)))
}

func (r *rig) awaitCampaign(id fleet.CampaignID, doing string) (c api.Campaign) {
	r.Helper()
	defer func() {
		if r.Failed() {
			r.Logf("the campaign is %+v, with the jobs %+v", c, every[api.Job](r, "jobs", url.Values{"campaign": {string(id)}, "state": {"waiting"}}))
		}
	}()
	Eventually(r, "the campaign is: "+doing, func() bool {
		c = r.campaign(id)
		return strings.Contains(string(c.State)+" "+c.Doing, doing)
	})
	return c
}

// quiet gives the service every chance to send what it should not. A claim that
// returns has looked at all that is due.
func (r *rig) quiet() {
	Must(r.server.Services().Campaigns.Step(r.Context()))
	time.Sleep(20 * r.options.Poll)
}

// touched returns a function that counts the devices that have had a request since now.
func touched(devices *sim.Fleet) func() int {
	before := map[*sim.Device]int{}
	for _, d := range devices.Devices {
		before[d] = d.Requests()
	}
	return func() (n int) {
		for d, requests := range before {
			if d.Requests() > requests {
				n++
			}
		}
		return n
	}
}

func trouble(devices []*sim.Device, t sim.Trouble) {
	for _, d := range devices {
		d.SetTrouble(t)
	}
}

func TestLargeFleetThatRejectsEverything(t *testing.T) {
	hook, dead := receive(t), Must(net.Listen("tcp", anyPort)) // which never answers
	defer dead.Close()
	r := start(t, webhooks("http://"+dead.Addr().String(), hook.URL))
	devices := r.certified(large())
	plan := api.NewCampaign{Kind: campaign.Certificate, Staging: api.Staging{Waves: "10,5%,100%"}}

	// By FAILURE.
	trouble(devices.Devices, sim.Refusing)
	count := touched(devices)
	var id fleet.CampaignID
	r.together(10, func() { id = r.launch(plan) })
	r.awaitCampaign(id, "halted")
	r.restart()
	r.clock.Advance(2 * time.Hour)
	r.quiet()
	Equal(t, "devices touched", count(), 10)
	Contains(t, fmt.Sprint(r.status().Alerts), "has halted: ")
	r.steer(id, campaign.Cancel)
	r.rest()

	// By event 7002, well into a soak that outlasts the profile's probation.
	trouble(devices.Devices, sim.Healthy)
	plan.Soak = "6h"
	count, id = touched(devices), r.launch(plan)
	r.awaitCampaign(id, "wave 1 soaks")
	r.clock.Advance(5 * time.Hour)
	for _, member := range r.ids("campaign=" + string(id)) {
		devices.Devices[slices.IndexFunc(devices.Devices, func(d *sim.Device) bool { return d.ID == member })].Report(invalidCertificate)
	}
	r.clock.Advance(2 * time.Hour)
	Equal(t, "failures", r.awaitCampaign(id, "halted").Failures, map[fleet.Reason]int{fleet.ReasonCertificateInvalid: 10})
	r.quiet()
	Equal(t, "devices touched", count(), 10)
	r.steer(id, campaign.Cancel)
	r.rest()

	// With the halt turned off, every one of them fails.
	trouble(devices.Devices, sim.Distrusting)
	before := len(hook.got())
	r.launch(api.NewCampaign{Kind: campaign.Certificate, Staging: api.Staging{Waves: "100%", HaltAbove: new(1.0)}})
	Eventually(t, "all have failed", func() bool { return r.status().Devices.Failing == large() })
	r.quiet()
	Contains(t, strings.Join(hook.got(), ""), `"name":"devices_failing"`, `"name":"campaign_halted"`, " v1,")
	if calls := len(hook.got()) - before; calls > 5 {
		t.Errorf("%d webhook calls for %d failures", calls, large())
	}
}

func TestFirmwareThatLeavesDevicesSilentHaltsItsCampaign(t *testing.T) {
	r := start(t, impatient)
	devices := r.certified(50)
	trouble(devices.Devices, sim.Bricking)
	r.image("id=bad&version=R02")
	count, id := touched(devices), r.launch(api.NewCampaign{Kind: campaign.Firmware, Image: "bad", Staging: api.Staging{Waves: "5,100%", Soak: "0"}})
	Eventually(t, "the first wave has said OK", func() bool { return r.campaign(id).Waves[0].Working == 5 })
	r.clock.Advance(2 * time.Hour)
	r.pass("it halts", func() bool { return r.campaign(id).State == campaign.Halted })
	Equal(t, "why", r.campaign(id).Failures[fleet.ReasonSilent] > 0, true)
	Equal(t, "devices touched", count(), 5)
}

func TestGoodCampaignPassesWithAFifthOfflineAndRestartsEverywhere(t *testing.T) {
	r := start(t)
	devices := r.certified(200)
	for i := 0; i < 200; i += 5 {
		devices.Devices[i].SetTrouble(sim.Offline)
	}
	id := r.launch(api.NewCampaign{Kind: campaign.Certificate, Staging: api.Staging{Waves: "10,25%,100%"}})
	for wave := 1; wave <= 3; wave++ {
		r.restart()
		r.awaitCampaign(id, fmt.Sprintf("wave %d soaks", wave))
		r.restart()
		r.quiet()
		c := r.campaign(id)
		Equal(t, "wave", c.Wave, wave)
		for _, later := range c.Waves[wave:] {
			Equal(t, "a later wave, untouched", later.Waiting, later.Size)
		}
		r.clock.Advance(time.Hour)
	}
	sum := func() (succeeded, absent int) {
		for _, w := range r.campaign(id).Waves {
			succeeded, absent = succeeded+w.Succeeded, absent+w.Absent
		}
		return succeeded, absent
	}
	r.awaitCampaign(id, "completed")
	Equal(t, "succeeded and absent", fmt.Sprint(sum()), "160 40")

	r.clock.Advance(30 * day)
	for i := 0; i < 200; i += 5 {
		devices.Devices[i].SetTrouble(sim.Healthy)
		devices.Devices[i].Register()
	}
	Eventually(t, "the rest are served", func() bool { return fmt.Sprint(sum()) == "200 0" })
	Equal(t, "certificates", len(every[api.Certificate](r, "certificates", nil)), 400)
}

func TestWaveThatReachedNobodyDoesNotPass(t *testing.T) {
	r := start(t)
	devices := r.certified(5)
	trouble(devices.Devices, sim.Offline)
	id := r.launch(api.NewCampaign{Kind: campaign.Certificate, Staging: api.Staging{Waves: "2,100%", Soak: "0"}})
	r.awaitCampaign(id, "has been reached")
	r.clock.Advance(day)
	r.quiet()
	Equal(t, "wave", r.campaign(id).Wave, 1)
	trouble(devices.Devices, sim.Healthy)
	r.pass("it completes", func() bool { return r.campaign(id).State == campaign.Completed })
}

func TestResumeRetryAndRollBack(t *testing.T) {
	r := start(t, quickPolls)
	devices := r.certified(6).Devices
	r.image("id=new&version=R02")
	r.finish(updateFirmware(devices[0].ID, "new"))
	devices[1].SetTrouble(sim.Reverting)
	plan := api.NewCampaign{Kind: campaign.Firmware, Image: "new", All: true, Staging: api.Staging{Waves: "100%", Soak: "0", DryRun: true}}
	dry := call[api.Campaign](r, client.Post("campaigns").Sending(plan))
	Equal(t, "dry run", fmt.Sprint(len(dry.Waves[0].Devices), dry.LeftOut), "5 map[already on the version:1]")

	plan.DryRun = false
	id := r.launch(plan)
	r.awaitCampaign(id, "halted")
	call[api.Campaign](r, client.Post("campaigns", string(id), "resume").Sending(api.Decision{Reason: "a known bad unit"}))
	Equal(t, "failed", r.awaitCampaign(id, "completed").Waves[0].Failed, 1)
	Contains(t, fmt.Sprint(r.recordsOf(fleet.CampaignSteered)), "token:admin", "despite this: 1 of", "a known bad unit")
	devices[1].SetTrouble(sim.Healthy)
	r.steer(id, campaign.Retry)
	Eventually(t, "the retry succeeds", func() bool { return r.campaign(id).Waves[0].Succeeded == 5 })

	back := call[api.Campaign](r, client.Post("campaigns", string(id), "rollback").Sending(api.Staging{Soak: "0", Start: true}))
	r.awaitCampaign(back.ID, "completed")
	Equal(t, "on the old version", len(r.ids("firmware=R01")), 5)
	Equal(t, "the first campaign's figures", r.campaign(id).Waves[0].Succeeded, 5)
}

func TestTrustBundleAndPlatformKeyCampaigns(t *testing.T) {
	r := start(t, func(c *config.Config) { c.Profiles["default"].TakesCAFile = true })
	r.certified(12)
	r.roll(api.Rollover{Of: "root", Staged: true})
	r.roll(api.Rollover{Of: "platform-key", Staged: true})
	for _, kind := range []campaign.Kind{campaign.TrustBundle, campaign.PlatformKey} {
		r.awaitCampaign(r.launch(api.NewCampaign{Kind: kind, Staging: api.Staging{Soak: "0"}}), "completed")
	}
	h := r.hierarchy()
	Equal(t, "without the root, and on the new key", []int{h.WithoutBundle, h.PlatformKeys[1].Devices}, []int{0, 12})
}

func TestBadCampaignsAndApproval(t *testing.T) {
	r := start(t, func(c *config.Config) { c.ApprovalAbove = new(2) })
	r.certified(3)
	id := r.launch(api.NewCampaign{Kind: campaign.Certificate})
	for want, n := range map[string]api.NewCampaign{
		"do not rise":                          {Kind: campaign.Certificate, All: true, Staging: api.Staging{Waves: "50%,10%,100%"}},
		"no device":                            {Kind: campaign.Certificate, Devices: api.DeviceQuery{Model: "none"}},
		"must be given":                        {Kind: campaign.Certificate},
		"needs an image":                       {Kind: campaign.Firmware, All: true},
		"take a CA file":                       {Kind: campaign.TrustBundle, All: true},
		"overlaps " + "campaign " + string(id): {Kind: campaign.Certificate, Devices: api.DeviceQuery{Prefix: "sim-000002"}},
	} {
		ErrorSays(t, r.refusal(client.Post("campaigns").Sending(n)), want)
	}
	ErrorSays(t, r.refusal(client.Post("campaigns", string(id), "start")), "to approve it")
	ErrorSays(t, r.refusal(client.Post("campaigns", string(id), "approve")), "by its creator")
	r.as(r.token("second", auth.RoleOperator, ""), http.MethodPost, "/api/v1/campaigns/"+string(id)+"/approve", "")
	Equal(t, "approved by", r.awaitCampaign(id, "soaks").ApprovedBy, "token:second")
}

func TestCompletedCampaignHaltsWhenThoseThatReturnFail(t *testing.T) {
	r := start(t)
	devices := r.certified(8).Devices
	trouble(devices[2:], sim.Offline)
	id := r.launch(api.NewCampaign{Kind: campaign.Certificate, Staging: api.Staging{Waves: "100%", Soak: "0"}})
	r.awaitCampaign(id, "completed")
	trouble(devices[2:], sim.Refusing)
	r.pass("it halts", func() bool { return r.campaign(id).State == campaign.Halted })

	// Those that failed and are now away have not thereby passed.
	r.steer(id, campaign.Resume)
	r.pass("all have failed", func() bool {
		if r.campaign(id).State == campaign.Halted {
			r.steer(id, campaign.Resume)
		}
		return len(every[api.Job](r, "jobs", url.Values{"state": {"failed"}})) == 6
	})
	trouble(devices[2:], sim.Offline)
	r.steer(id, campaign.Retry)
	r.pass("they count as failed", func() bool {
		wave := r.campaign(id).Waves[0]
		if r.campaign(id).State == campaign.Halted {
			r.steer(id, campaign.Resume)
		}
		return wave.Failed == 6 && wave.Absent == 0
	})
}

func TestPausedCampaignLetsNoCertificateExpire(t *testing.T) {
	r := start(t, func(c *config.Config) { c.Profiles["default"].Lifetime = 30 * day })
	d := r.certified(1).Devices[0]
	first := d.Certificate()
	OK(t, r.refusal(client.Post("sending", "pause").Sending(api.Brake{})))
	id := r.launch(api.NewCampaign{Kind: campaign.Certificate})
	r.awaitJob(d.ID, in(fleet.Queued))
	r.steer(id, campaign.Pause)
	OK(t, r.refusal(client.Post("sending", "resume").Sending(api.Brake{})))
	r.quiet()
	Equal(t, "unchanged while it is paused", d.Certificate().Equal(first), true)
	r.clock.Advance(27 * day)
	r.pass("it is renewed", func() bool { return !d.Certificate().Equal(first) })
	Equal(t, "in time", r.clock.Now().Before(first.NotAfter), true)
}
