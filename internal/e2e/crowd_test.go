package e2e

import (
	"fmt"
	"net"
	"os"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/lamplighter-pki/lamplighter/config"
	"github.com/lamplighter-pki/lamplighter/internal/api"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	. "github.com/lamplighter-pki/lamplighter/internal/testkit"
)

func footprint() (goroutines int, heap uint64) {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return runtime.NumGoroutine(), stats.HeapAlloc
}

func TestIdleAndDribblingConnectionsStopNoDevice(t *testing.T) {
	parallel(t) // marks it, so that it runs alone and can count goroutines
	r := start(t, withEST)
	d := r.certified(1).Devices[0]
	goroutines, heap := footprint()
	for address, dribble := range map[string]string{
		strings.TrimPrefix(r.server.APIURL(), "http://"): "GET /", r.server.Domain(): "GET /", r.server.FilesTLSAddress(): "\x16\x03\x01\x02\x00", r.server.OSLPAddress(): "0E",
	} {
		crowd := make([]net.Conn, large()/2)
		for i := range crowd {
			if crowd[i] = Must(net.Dial("tcp", address)); i%2 == 0 {
				_, _ = crowd[i].Write([]byte(dribble)) // it may have been thrown out already
			}
		}
		registrations := r.device(d.ID).RegisteredAt
		d.Register()
		Eventually(t, "the device registers", func() bool { return r.device(d.ID).RegisteredAt.After(registrations) })
		job := r.rotate(d.ID)
		r.awaitJob(d.ID, func(j api.Job) bool { return j.ID == job.ID && j.State == fleet.Succeeded })
		for _, conn := range crowd {
			_ = conn.Close()
		}
	}
	Eventually(t, "goroutines and memory are back", func() bool {
		goroutinesNow, heapNow := footprint()
		return goroutinesNow <= goroutines+10 && heapNow < heap+10<<20
	})
}

func TestScheduledBackupsKeepTheLastFew(t *testing.T) {
	folder := t.TempDir()
	r := start(t, onFile, func(c *config.Config) { c.Backup.Folder, c.Backup.Keep = folder, 2 })
	for range 3 {
		today := "lamplighter-" + r.clock.Now().UTC().Add(-time.Minute).Format("20060102")
		Eventually(t, "there is one of today, and at most one more", func() bool {
			files := Must(os.ReadDir(folder))
			return len(files) > 0 && len(files) <= 2 && files[len(files)-1].Name() > today
		})
		r.clock.Advance(2 * day)
	}
	r.stop()
	OK(t, os.RemoveAll(folder))
	OK(t, os.WriteFile(folder, nil, 0o600))
	r.restart()
	r.pass("there is an alert", func() bool { return strings.Contains(fmt.Sprint(r.status().Alerts), "backup_overdue") })
}
