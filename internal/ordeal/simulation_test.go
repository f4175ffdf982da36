package ordeal

import (
	"bytes"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/audit"
	"github.com/lamplighter-pki/lamplighter/internal/campaign"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	. "github.com/lamplighter-pki/lamplighter/internal/testkit"
	"github.com/lamplighter-pki/lamplighter/internal/upkeep"
)

var onlySeed = flag.Uint64("seed", 0, "run the one schedule with this seed")

func (w *world) send() {
	_, _ = w.dispatcher.SendDue(w.Context())
	w.dispatcher.Drain(time.Hour)
}

// storm takes random steps. Their errors are the faults, and are meant.
func (w *world) storm(steps int) {
	w.faults = 0.02 + 0.2*w.random.Float64()
	for range steps {
		ctx, id := w.Context(), w.ids[w.random.IntN(len(w.ids))]
		w.now = w.now.Add(time.Duration(1+w.random.IntN(60)) * time.Second)
		switch n := w.random.IntN(100); {
		case n < 30:
			w.send()
		case n < 55:
			w.live(id)
		case n < 68:
			_, _ = w.issuer.ReviewDue(ctx)
		case n < 78:
			_, _ = w.campaigns.Step(ctx)
		case n < 85:
			if job, err := w.issuer.Rotate(ctx, operator, id, fleet.Order{Priority: fleet.PriorityRequest}); err == nil {
				w.acknowledged = append(w.acknowledged, job.ID)
			}
		case n < 87: // waves of one, since a wave is released side by side
			_, _ = w.campaigns.Create(ctx, operator, campaign.Request{Kind: campaign.Certificate, All: true, Waves: "1,2,3,100%", HaltAbove: 0.05, Start: true})
		case n < 88:
			_, _ = w.issuer.RevokeDevice(ctx, operator, id, fleet.Superseded)
		case n < 91:
			_, _ = w.log.Seal(ctx)
		case n < 94: // it reboots
			w.devices[id].lost, w.devices[id].fetch = true, ""
		case n < 98:
			w.now = w.now.Add([]time.Duration{-time.Hour, time.Hour, 3 * day, 20 * day}[w.random.IntN(4)])
		default:
			OK(w, w.file.Close())
			w.start()
		}
	}
}

// work lets some time pass, in which everything has its turn.
func (w *world) work(passes time.Duration) {
	w.now = w.now.Add(passes)
	Must(w.campaigns.Step(w.Context()))
	for _, id := range w.ids {
		w.live(id)
		Must(w.issuer.ReviewDue(w.Context()))
		w.send()
	}
	for _, id := range w.ids {
		w.live(id)
	}
	Must(w.log.Seal(w.Context()))
}

// calm ends the faults, lifts what they have halted, and waits for the work to end.
func (w *world) calm() []string {
	w.faults = 0
	for round := range 200 {
		OK(w, w.brakes.Set(w.Context(), operator, fleet.DefaultProfile, false, ""))
		busy := false
		for _, c := range Must(w.campaigns.List(w.Context(), operator)) {
			if busy = busy || !c.State.Ended(); c.State == campaign.Halted {
				Must(w.campaigns.Steer(w.Context(), operator, c.ID, campaign.Resume, ""))
			}
		}
		w.work(time.Duration(1+round/20) * 20 * time.Minute)
		counts := Must(w.file.Counts(w.Context(), ""))
		jobs, standing := fleet.Breakdown[fleet.State](counts, fleet.ByState), fleet.Breakdown[fleet.Standing](counts, fleet.ByStanding)
		if !busy && jobs[fleet.Queued]+jobs[fleet.Waiting] == 0 && standing[fleet.Valid] == len(w.ids) && counts.Sum(fleet.ByTrouble) == 0 {
			break
		}
	}
	return w.broken(w.Context(), w.file, w.auditKey())
}

func TestSchedulesOfFaultsLoseNothing(t *testing.T) {
	for seed := uint64(1); seed <= uint64(scale(30, 1000)) || seed <= *onlySeed; seed++ {
		if *onlySeed != 0 && seed != *onlySeed {
			continue
		}
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			w := newWorld(t, seed, 4)
			w.storm(300)
			for _, promise := range w.calm() {
				t.Errorf("with -seed %d, %s", seed, promise)
			}
		})
	}
}

func TestASeedDecidesEverything(t *testing.T) {
	var logs [2][]byte
	for i := range logs {
		t.Run("", func(t *testing.T) {
			w := newWorld(t, 7, 4)
			w.storm(300)
			logs[i] = bytes.Join(Must(w.file.Records(t.Context(), 0, 1<<30)), nil)
		})
	}
	Equal(t, "the two audit logs are the same", bytes.Equal(logs[0], logs[1]) && bytes.Contains(logs[0], []byte("job.download")), true)
}

func TestEachPromiseCanBeSeenToBreak(t *testing.T) {
	spoiling := func(spoil func(*fleet.Dossier)) func(*fleet.Dossier) bool {
		return func(d *fleet.Dossier) bool {
			spoil(d)
			return true
		}
	}
	for want, sabotage := range map[string]func(*fleet.Dossier) bool{
		"an acknowledged job is lost": func(d *fleet.Dossier) bool { return d.Actor != operator.Actor },
		"lacks a valid certificate":   func(d *fleet.Dossier) bool { return d.Actor.Name != "device" },
		"a job never ended": spoiling(func(d *fleet.Dossier) {
			for _, j := range d.Jobs {
				j.NextAt, j.Deadline = d.Now.AddDate(9, 0, 0), d.Now.AddDate(9, 0, 0)
			}
		}),
		"no audit record": spoiling(func(d *fleet.Dossier) { d.Records = nil }),
		"is used twice": spoiling(func(d *fleet.Dossier) {
			for _, c := range d.Certificates {
				c.ID += "x"
				d.Certificates = append(d.Certificates, c)
			}
		}),
		"left that is not in the store": spoiling(func(d *fleet.Dossier) {
			for i := range d.Certificates {
				d.Certificates[i].Serial += "0"
			}
		}),
		"the counter state": spoiling(func(d *fleet.Dossier) {
			if len(d.Certificates) > 0 {
				d.Jobs = append(d.Jobs, d.Jobs...)
			}
		}),
	} {
		t.Run(want, func(t *testing.T) {
			w := newWorld(t, 1, 4)
			w.sabotage = sabotage
			w.storm(100)
			Contains(t, strings.Join(w.calm(), "\n"), want)
		})
	}
}

func TestStoreStopsGrowingOverTenYears(t *testing.T) {
	const year = 365 * day
	w, archive := newWorld(t, 1, scale(5, 100)), t.TempDir()
	prune := upkeep.Prune(w.file, fleet.Retention{Jobs: year, Events: year, Certificates: year})
	archiver := audit.Archiver{Log: w.log, Folder: archive, Keep: year}
	var sizes []int64
	for range 10 {
		for range 36 {
			w.work(year / 36)
			Must(prune(t.Context()))
			Must(archiver.Step(t.Context()))
		}
		Must(w.issuer.RevokeDevice(t.Context(), operator, w.ids[0], fleet.Superseded))
		sizes = append(sizes, w.file.Used())
	}
	t.Log("bytes in use, year by year:", sizes)
	if sizes[9] > sizes[3]+sizes[3]/5 {
		t.Errorf("it has grown from %d bytes in the fourth year to %d", sizes[3], sizes[9])
	}
	Must(upkeep.Check(t.Context(), w.file, w.auditKey()))

	// The archive and the store together are the whole log, and each part extends the last.
	var rest bytes.Buffer
	parts, next, saved := [][]byte{}, int64(0), []byte(nil)
	for _, path := range Must(filepath.Glob(filepath.Join(archive, "*"))) {
		parts = append(parts, Must(os.ReadFile(path)))
	}
	OK(t, Must(w.log.Export(t.Context(), operator, audit.Request{Format: audit.JSONLines})).Write(t.Context(), &rest))
	for i, part := range append(parts, rest.Bytes()) {
		if i == len(parts) {
			saved = Must(audit.ReadCheckpoint(bytes.NewReader(parts[i-1])))
		}
		found := Must(audit.Verify(bytes.NewReader(part), w.auditKey(), saved))
		Equal(t, "where a part starts", found.From, next)
		next = found.To
	}
	_, err := w.log.Export(t.Context(), operator, audit.Request{Format: audit.JSONLines, Cursor: 1})
	ErrorSays(t, err, "have been archived")
}
