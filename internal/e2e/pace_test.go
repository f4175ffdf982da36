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
// The limits are an eighth of the defaults, so that a small fleet reaches them.
func BenchmarkSlowAndSilent(b *testing.B) {
	const slow = 2400
	usual := config.Default()
	for name, rate := range map[string]int{"capped": usual.Rate / 8, "uncapped": 0} {
		b.Run(name, func(b *testing.B) {
			campaign := func(silent int) (took, request time.Duration) {
				r := start(b, func(c *config.Config) {
					c.Rate, c.Devices.Timeout, c.Devices.Concurrency, c.Jobs = rate, usual.Devices.Timeout, usual.Devices.Concurrency/8, usual.Jobs
				})
				defer r.stop()
				wanted := r.certified(1).Devices[0]
				if r.lagging(slow, "pole-slow-", 2*time.Second); silent > 0 {
					r.lagging(silent, "pole-silent-", time.Hour)
				}
				began, id := time.Now(), r.launch(rotating("pole-"))
				awaitSucceeded := func(n int) {
					for r.campaign(id).Waves[0].Succeeded < n && time.Since(began) < 5*time.Minute {
						time.Sleep(50 * time.Millisecond)
					}
				}
				awaitSucceeded(slow / 2)
				asked, requests := time.Now(), wanted.Requests()
				r.rotate(wanted.ID)
				Eventually(b, "the request arrives", func() bool { return wanted.Requests() > requests })
				request = time.Since(asked)
				awaitSucceeded(slow)
				Equal(b, "rotated", r.campaign(id).Waves[0].Succeeded, slow)
				return time.Since(began), request
			}
			for b.Loop() {
				alone, _ := campaign(0)
				beside, request := campaign(slow / 4)
				b.ReportMetric(beside.Seconds()/alone.Seconds(), "ratio")
				b.ReportMetric(request.Seconds(), "request-s")
			}
		})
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
