package e2e

import (
	"errors"
	"testing"
	"time"

	"github.com/lamplighter-pki/lamplighter/config"
	"github.com/lamplighter-pki/lamplighter/internal/api"
	"github.com/lamplighter-pki/lamplighter/internal/campaign"
	"github.com/lamplighter-pki/lamplighter/internal/client"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/sim"
	"github.com/lamplighter-pki/lamplighter/internal/store"
	"github.com/lamplighter-pki/lamplighter/internal/store/postgres/pgtest"
	. "github.com/lamplighter-pki/lamplighter/internal/testkit"
)

// lagging returns certified devices that from now on take so long to answer.
func (r *rig) lagging(n int, prefix string, delay time.Duration) *sim.Fleet {
	devices := r.certified(n, func(o *sim.Options) { o.Prefix, o.Delay = prefix, delay })
	r.rest()
	trouble(devices.Devices, sim.Slow)
	return devices
}

func rotating(prefix string) api.NewCampaign {
	return api.NewCampaign{Kind: campaign.Certificate, Devices: api.DeviceQuery{Prefix: prefix}, Staging: api.Staging{Waves: "100%", Soak: "0"}}
}

func TestARequestIsSentWhileSilentDevicesHoldEveryOtherSlot(t *testing.T) {
	r := start(t, func(c *config.Config) { c.Devices.Concurrency = 16 })
	wanted := r.certified(1).Devices[0]
	held := touched(r.lagging(30, "silent-", time.Hour))
	r.launch(rotating("silent-"))
	Eventually(t, "they hold all that they may", func() bool { return held() >= 15 })
	job := r.rotate(wanted.ID)
	r.awaitJob(wanted.ID, func(j api.Job) bool { return j.ID == job.ID && j.State == fleet.Succeeded })
}

// BenchmarkSlowAndSilent runs a campaign over devices that take two seconds to answer,
// with and without a fifth that never do, and asks for one more rotation meanwhile.
func BenchmarkSlowAndSilent(b *testing.B) {
	const slow = 4000
	for b.Loop() {
		var took []time.Duration
		for _, silent := range []int{0, slow / 4} {
			r := start(b, func(c *config.Config) { c.Devices.Timeout = config.Default().Devices.Timeout })
			wanted := r.certified(1).Devices[0]
			r.lagging(slow, "pole-slow-", 2*time.Second)
			if silent > 0 {
				r.lagging(silent, "pole-silent-", time.Hour)
			}
			began, id := time.Now(), r.launch(rotating("pole-"))
			Eventually(b, "it is under way", func() bool { return r.campaign(id).Waves[0].Succeeded > 0 })
			asked, requests := time.Now(), wanted.Requests()
			r.rotate(wanted.ID)
			Eventually(b, "the request arrives", func() bool { return wanted.Requests() > requests })
			b.ReportMetric(time.Since(asked).Seconds(), "request-s")
			Eventually(b, "the slow ones are done", func() bool { return r.campaign(id).Waves[0].Succeeded == slow })
			took = append(took, time.Since(began))
			r.stop()
		}
		b.ReportMetric(took[1].Seconds()/took[0].Seconds(), "ratio")
	}
}

// BenchmarkStores has the scheduler renew a fleet on each back end in turn. The
// simulator and PostgreSQL share the cores, so their work is in the figures too.
func BenchmarkStores(b *testing.B) {
	const size = 3000
	rigs, took := map[string]*rig{}, map[string]time.Duration{}
	for name, url := range map[string]string{"bbolt": "", "postgres": pgtest.URL(b)} {
		rigs[name] = prepare(b, func(c *config.Config) { c.Store, c.Profiles["default"].Lifetime = url, 3*day })
		rigs[name].options.Poll = 50 * time.Millisecond
		OK(b, rigs[name].start())
		rigs[name].certified(size)
	}
	for b.Loop() {
		for name, r := range rigs {
			r.rest()
			began, done := time.Now(), r.status().Jobs[fleet.Succeeded]
			r.clock.Advance(2 * day)
			Eventually(b, "all are renewed", func() bool { return r.status().Jobs[fleet.Succeeded] == done+size })
			took[name] += time.Since(began)
		}
	}
	for name, t := range took {
		b.ReportMetric(float64(size*b.N)/t.Seconds(), name+"/s")
	}
}

// BenchmarkPostgresAtAMillion compares the time of queries in a large and a small fleet.
// One that did not use its index would take a hundred times as long.
func BenchmarkPostgresAtAMillion(b *testing.B) {
	small, large := start(b, func(c *config.Config) { c.Store = pgtest.URL(b) }), start(b, func(c *config.Config) { c.Store = pgtest.URL(b) })
	for r, n := range map[*rig]int{small: 10_000, large: 1_000_000} {
		OK(b, r.refusal(client.Post("sending", "pause").Sending(api.Brake{})))
		r.populate(n, func(d *fleet.Dossier) {
			Must(d.ReadFirmwareVersion(fleet.Order{}, fleet.Timing{Deadline: day}))
			d.Records = nil // which would only keep the sealer busy
		})
	}
	for name, query := range map[string]func(store.Store) error{
		"claim": func(s store.Store) error {
			return s.Claim(b.Context(), 50, func(fleet.Lane) int { return 50 }, func(d *fleet.Dossier, j *fleet.Job) { d.Begin(j, fleet.Timing{}) })
		},
		"list": func(s store.Store) error {
			_, errAll := s.Devices(b.Context(), fleet.DeviceFilter{}, store.Page{After: "pole-0005000", Limit: 50})
			_, errFew := s.Devices(b.Context(), fleet.DeviceFilter{Standing: fleet.Missing}, store.Page{Limit: 50})
			_, errJobs := s.Jobs(b.Context(), fleet.JobFilter{Device: "pole-0000007"}, store.Page{Limit: 50})
			return errors.Join(errAll, errFew, errJobs)
		},
	} {
		b.Run(name, func(b *testing.B) {
			took := map[*rig]time.Duration{}
			for range 100 { // within what the small fleet has due
				for _, r := range []*rig{small, large} {
					began := time.Now()
					OK(b, query(r.server.Store()))
					took[r] += time.Since(began)
				}
			}
			b.ReportMetric(took[large].Seconds()*10, "ms/million")
			b.ReportMetric(took[large].Seconds()/took[small].Seconds(), "ratio")
		})
	}
}
