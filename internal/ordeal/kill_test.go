package ordeal

import (
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/api"
	"github.com/lamplighter-pki/lamplighter/internal/client"
	. "github.com/lamplighter-pki/lamplighter/internal/testkit"
)

func TestKillsDuringARotationLoseNothing(t *testing.T) {
	t.Parallel()
	size, kills := scale(1000, 10_000), scale(5, 50)
	n, w, random := newNode(t).start(), new(witness), rand.New(rand.NewPCG(1, 0))
	devices := n.simulate(size)
	for kill := range kills {
		Eventually(t, "the rotation moves on", func() bool { return devices.Stats().Certified > kill*size/(kills+2) })
		killed, pause := make(chan struct{}), time.Duration(random.IntN(30))*time.Millisecond
		for asked := 0; ; asked++ { // until one is cut off
			if asked == 3 {
				time.AfterFunc(pause, func() {
					n.kill()
					close(killed)
				})
			}
			job, err := ask[api.Job](n, client.Post("devices", string(devices.Devices[random.IntN(size)].ID), "rotate"))
			if err != nil && asked >= 3 {
				break
			}
			w.acknowledged = append(w.acknowledged, Must(job, err).ID)
		}
		<-killed
		w.see(devices)
		n.start()
	}
	t.Logf("%d requests were acknowledged, and %d devices had a certificate at the last kill", len(w.acknowledged), devices.Stats().Certified)
	n.settle(size)
	n.judge(w, devices)
}

// moments returns times at which to kill something that takes about so long.
func moments(takes time.Duration) (all []time.Duration) {
	for i, n := 0, scale(4, 25); i < n; i++ {
		all = append(all, takes*time.Duration(2*i+1)/time.Duration(2*n))
	}
	return all
}

func timed(do func()) time.Duration {
	binary()
	began := time.Now()
	do()
	return time.Since(began)
}

func TestKillDuringTheFirstStart(t *testing.T) {
	t.Parallel()
	for _, moment := range moments(timed(func() { newNode(t).start().kill() })) {
		n := newNode(t)
		n.launch(n.serving()...)
		time.Sleep(moment)
		n.kill()
		Equal(t, "devices", n.start().status().Devices.Total, 0)
		n.kill()
		Contains(t, n.run("store", "check"), well)
	}
}

func TestKillDuringAnImport(t *testing.T) {
	t.Parallel()
	const size = 6000
	n := newNode(t).start()
	_, inventory := n.fleet(size, freeAddress())
	for _, moment := range moments(timed(func() { Must(ask[api.ImportSummary](n, importing(inventory))) })) {
		n := newNode(t).start()
		timer := time.NewTimer(moment)
		go func() { _, _ = ask[api.ImportSummary](n, importing(inventory)) }()
		<-timer.C
		n.kill()
		if total := n.start().status().Devices.Total; total != 0 && total != size {
			t.Errorf("after a kill at %v, %d of the %d devices are there", moment, total, size)
		}
		n.kill()
	}
}

func TestKillDuringABackupOrCompaction(t *testing.T) {
	t.Parallel()
	const size = 500
	n := newNode(t).start()
	n.simulate(size)
	n.settle(size)
	n.kill()
	file := filepath.Join(t.TempDir(), "backup")
	for _, args := range [][]string{{"backup", file}, {"store", "compact"}} {
		for _, moment := range moments(timed(func() { Contains(t, n.run(args...), well) })) {
			_ = os.Remove(file)
			n.launch(args...)
			time.Sleep(moment)
			n.kill()
			if _, err := os.Stat(file); err == nil { // then it is whole
				Contains(t, newNode(t).run("restore", file), well)
			}
			Equal(t, "certified", n.start().status().Devices.WithValidCertificate, size)
			n.kill()
			Equal(t, "leftovers", len(Must(filepath.Glob(filepath.Join(string(n.dir), ".draft*")))), 0)
		}
	}
	Contains(t, n.run("store", "check"), well)
}
