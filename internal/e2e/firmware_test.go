package e2e

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"net/url"
	"os"
	"runtime"
	"runtime/metrics"
	"strings"
	"testing"
	"time"

	"github.com/lamplighter-pki/lamplighter/config"
	"github.com/lamplighter-pki/lamplighter/internal/api"
	"github.com/lamplighter-pki/lamplighter/internal/client"
	"github.com/lamplighter-pki/lamplighter/internal/datadir"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/sim"
	"github.com/lamplighter-pki/lamplighter/internal/store"
	. "github.com/lamplighter-pki/lamplighter/internal/testkit"
	"github.com/lamplighter-pki/lamplighter/oslp"
)

// quickPolls has a version read back within moments.
func quickPolls(c *config.Config) { c.Jobs.RetryMin = 60 * time.Millisecond }

func noise(size int64) io.Reader { return io.LimitReader(rand.NewChaCha8([32]byte{}), size) }

func addImage(query string, content io.Reader) client.Request {
	return client.Post("images").With(Must(url.ParseQuery(query))).Uploading(content)
}

func (r *rig) image(query string) api.Image { return call[api.Image](r, addImage(query, noise(1000))) }

func updateFirmware(id fleet.DeviceID, image fleet.ImageID) client.Request {
	return client.Post("devices", string(id), "firmware", "update").Sending(api.FirmwareUpdate{Image: image})
}

func (r *rig) finish(request client.Request) api.Job {
	r.Helper()
	job := call[api.Job](r, request)
	Eventually(r, "the job ends", func() bool {
		job = call[api.Job](r, client.Get("jobs", string(job.ID)))
		return ended(job)
	})
	return job
}

// updating returns a device that has said OK to the image of R02.
func (r *rig) updating(image io.Reader) (*puppet, string) {
	p := r.puppet("d", 1)
	p.comply()
	call[api.Image](r, addImage("id=new&version=R02", image))
	call[api.Job](r, updateFirmware("d", "new"))
	o := p.next()
	o.answer(oslp.Status_OK)
	r.awaitJob("d", in(fleet.Waiting))
	request := o.message.GetUpdateFirmwareRequest()
	return p, "http://" + request.GetFirmwareDomain() + request.GetFirmwareUrl()
}

func TestUpdateSwitchAndVersion(t *testing.T) {
	r := start(t) // no poll comes due, so the restart must be what brings the proof
	d := r.certified(1).Devices[0]
	r.image("id=TSTMAN/V2&version=R02&model=" + d.Model)

	job := r.finish(client.Post("devices", string(d.ID), "firmware", "version"))
	Equal(t, "version", []string{job.Version, r.device(d.ID).FirmwareVersion}, []string{"R01", "R01"})
	for range 2 { // the second although it runs R02 already
		job = r.finish(updateFirmware(d.ID, "TSTMAN/V2"))
		Equal(t, "level", job.Evidence.Level, fleet.Verified)
		Equal(t, "version", []string{d.Version(), r.device(d.ID).FirmwareVersion}, []string{"R02", "R02"})
	}
	r.image("id=V3&version=R03")
	r.finish(updateFirmware(d.ID, "V3"))
	job = r.finish(client.Post("devices", string(d.ID), "firmware", "switch").Sending(api.FirmwareSwitch{Version: "R02"}))
	Equal(t, "after the switch", []string{string(job.State), d.Version()}, []string{"succeeded", "R02"})
}

func TestEachFirmwareFailureHasItsOwnReason(t *testing.T) {
	for reason, tc := range map[fleet.Reason]struct {
		trouble sim.Trouble
		image   fleet.ImageID
	}{
		fleet.ReasonWrongVersion:  {sim.Reverting, "new"},
		fleet.ReasonImageInvalid:  {sim.Distrusting, "new"},
		fleet.ReasonImageNotFound: {sim.Healthy, "elsewhere"},
		fleet.ReasonFailure:       {sim.Refusing, "new"},
	} {
		t.Run(string(reason), func(t *testing.T) {
			r := start(t, quickPolls)
			d := r.certified(1).Devices[0]
			d.SetTrouble(tc.trouble)
			r.image("id=new&version=R02")
			call[api.Image](r, addImage("id=elsewhere&version=R02&path=/none&domain="+r.server.Domain(), nil))
			job := r.finish(updateFirmware(d.ID, tc.image))
			Equal(t, "job", []string{string(job.State), string(job.Reason)}, []string{"failed", string(reason)})
			Equal(t, "failures", r.status().Failures, map[fleet.Reason]int{reason: 1})
		})
	}
}

func TestSilenceAfterAnUpdateFailsAtTheDeadline(t *testing.T) {
	p, _ := start(t).updating(noise(10))
	p.clock.Advance(3 * time.Hour)
	p.next().reply(nil) // the poll that was due is still made
	Equal(t, "reason", p.awaitJob("d", ended).Reason, fleet.ReasonSilent)
}

func TestOldVersionWithoutARestartIsOnlyAFailureAtTheDeadline(t *testing.T) {
	for _, last := range []string{"R01", "R02"} {
		p, _ := start(t).updating(noise(10))
		for poll := range 4 {
			p.clock.Advance(5 * time.Minute)
			p.next().answer(oslp.Status_OK)
			Eventually(t, "the version is stored", func() bool { return int(*p.device("d").Sequence) == poll+4 })
		}
		Equal(t, "state while it may be downloading", p.jobs("d")[0].State, fleet.Waiting)
		p.version = last
		p.clock.Advance(2 * time.Hour)
		p.next().answer(oslp.Status_OK)
		Equal(t, "reason", p.awaitJob("d", ended).Reason, map[string]fleet.Reason{"R01": fleet.ReasonWrongVersion}[last])
	}
}

func TestEvent5000BringsTheVersionCheckForward(t *testing.T) {
	p, _ := start(t).updating(noise(10))
	p.report(4, oslp.Event_FIRMWARE_EVENTS_ACTIVATING, "")
	p.next().answer(oslp.Status_OK) // still the old one: the event came before the reboot
	p.awaitJob("d", func(j api.Job) bool { return j.Version == "R01" })
	p.version = "R02"
	p.register(50)
	p.next().answer(oslp.Status_OK)
	Equal(t, "state", p.awaitJob("d", ended).State, fleet.Succeeded)
}

func TestInterruptedDownloadResumes(t *testing.T) {
	const size, cut = 32 << 20, 1 << 20
	p, location := start(t).updating(noise(size))
	head := p.send(http.MethodHead, location, "")
	Equal(t, "HEAD", []string{head.header.Get("Content-Length"), head.header.Get("Accept-Ranges")}, []string{fmt.Sprint(size), "bytes"})

	digest := sha256.New()
	broken := Must(web.Get(location))
	Must(io.CopyN(digest, broken.Body, cut))
	OK(t, broken.Body.Close())
	p.send(http.MethodGet, location, "", "Range", "bytes=-1")
	Equal(t, "downloaded after a part", downloaded(p.jobs("d")[0]), false)

	rest := p.send(http.MethodGet, location, "", "Range", fmt.Sprintf("bytes=%d-", cut), "If-Range", head.header.Get("ETag"))
	Equal(t, "status", rest.status, http.StatusPartialContent)
	Must(io.WriteString(digest, rest.body))
	Equal(t, "digest", fmt.Sprintf("%x", digest.Sum(nil)), every[api.Image](p.rig, "images", nil)[0].SHA256)
	Equal(t, "level", p.awaitJob("d", downloaded).Evidence.Level, fleet.Downloaded)
}

func TestDownloadFromASharedAddressIsNoEvidence(t *testing.T) {
	r := start(t)
	d := r.certified(2).Devices[0]
	r.image("id=new&version=R02")
	job := r.finish(updateFirmware(d.ID, "new"))
	Equal(t, "verified, but not seen to download", []bool{job.State == fleet.Succeeded, downloaded(job)}, []bool{true, false})
}

func TestCatalogueRefuses(t *testing.T) {
	r := start(t)
	first := r.image("id=TSTMAN/SSLD-V17&version=R17&model=A&file_name=build.hex")
	Equal(t, "path", first.Path, "/firmware/TSTMAN/SSLD-V17.hex")
	Equal(t, "the same again", r.image("id=TSTMAN/SSLD-V17&version=R17&model=A&file_name=build.hex"), first)
	for query, want := range map[string]string{
		"id=TSTMAN/SSLD-V17":                     "never changes",
		"id=x&path=" + first.Path:                "another image is at",
		"id=../master.key":                       "only dots",
		"id=/etc/passwd":                         "empty or only dots",
		"id=x&path=/firmware/../../master.key":   "not a plain path",
		"id=x&path=/firmware/%252e%252e/x":       "not a plain path",
		"id=x&path=relative":                     "not a plain path",
		"id=x&path=/certs/x":                     "uses itself",
		"id=x&path=/" + strings.Repeat("x", 254): "the limit is 254",
		"id=x&domain=other.example":              "either a file",
		"id=x&sha256=" + strings.Repeat("0", 64): "not the one given",
	} {
		ErrorSays(t, r.refusal(addImage(query+"&version=R18", noise(99))), want)
	}
	ErrorSays(t, r.refusal(addImage("id=x&version=R18", bytes.NewReader(nil))), "empty")
	Equal(t, "files", len(Must(r.server.Store().Digests(t.Context(), store.Images))), 1)
	for _, path := range []string{"/firmware/", "/firmware/../master.key", "/" + first.SHA256} {
		Equal(t, path, r.send(http.MethodGet, "http://"+r.server.Domain()+path, "").status, http.StatusNotFound)
	}

	r.stranger("b").add(api.DeviceFields{Model: new("B")})
	ErrorSays(t, r.refusal(updateFirmware("b", first.ID)), "is for the model A, but device b is a B")
	ErrorSays(t, r.refusal(updateFirmware("b", "none")), `no image "none"`)
	Equal(t, "jobs", len(r.jobs("b")), 0)
}

func TestInterruptedUploadLeavesNothing(t *testing.T) {
	r := start(t, onFile)
	drafts := func() int {
		entries, _ := os.ReadDir(r.dir.Path(datadir.File(store.Images)))
		return len(entries)
	}
	conn := Must(net.Dial("tcp", strings.TrimPrefix(r.server.APIURL(), "http://")))
	Must(fmt.Fprintf(conn, "POST /api/v1/images?id=x&version=1 HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer %s\r\nContent-Length: 9999\r\n\r\npart", r.adminToken()))
	Eventually(t, "the upload has begun", func() bool { return drafts() == 1 })
	OK(t, conn.Close())
	Eventually(t, "the draft is gone", func() bool { return drafts() == 0 })
	Equal(t, "images", len(every[api.Image](r, "images", nil)), 0)

	OK(t, os.WriteFile(r.dir.Path(datadir.File(store.Images))+"/.draft-1", nil, 0o600)) // as after a crash
	r.restart()
	Equal(t, "drafts", drafts(), 0)
}

// peakHeap runs work, and returns by how many MB the heap grew at most, garbage included.
func peakHeap(work func()) float64 {
	read := func() float64 {
		sample := []metrics.Sample{{Name: "/memory/classes/heap/objects:bytes"}}
		metrics.Read(sample)
		return float64(sample[0].Value.Uint64()) / 1e6
	}
	runtime.GC()
	before, done, result := read(), make(chan struct{}), make(chan float64, 1)
	go func() {
		for peak := before; ; {
			select {
			case <-done:
				result <- peak - before
				return
			case <-time.After(2 * time.Millisecond):
				peak = max(peak, read())
			}
		}
	}()
	func() {
		defer close(done)
		work()
	}()
	return <-result
}

// BenchmarkImageToHundredDevices counts the simulator's heap too.
func BenchmarkImageToHundredDevices(b *testing.B) {
	r := start(b)
	devices := r.certified(100).Devices
	b.ReportMetric(peakHeap(func() {
		call[api.Image](r, addImage("id=big&version=R02", noise(64<<20)))
		for range b.N {
			for _, d := range devices {
				call[api.Job](r, updateFirmware(d.ID, "big"))
			}
			r.rest()
		}
	}), "extra-heap-MB")
	Equal(b, "jobs that succeeded", r.status().Jobs[fleet.Succeeded], 100*(b.N+1))
}

func TestOlderUpdateIsNotFlashedOverANewerOne(t *testing.T) {
	p := start(t).owned("d", "north")
	p.image("id=old&version=R02")
	p.image("id=new&version=R03")
	call[api.Job](p.rig, updateFirmware("d", "old"))
	p.next().answer(oslp.Status_REJECTED)
	call[api.Job](p.rig, updateFirmware("d", "new"))
	p.next().answer(oslp.Status_OK)
	p.awaitJob("d", in(fleet.Waiting))
	Equal(t, "the older job", p.jobs("d")[1].Reason, fleet.ReasonSuperseded)
}

func TestSlowDeviceGivenUpForFailedHasItsVersionReadAgain(t *testing.T) {
	p, _ := start(t).updating(noise(10))
	p.report(4, oslp.Event_FIRMWARE_EVENTS_DOWNLOAD_FAILED, "")
	p.version = "R02"
	p.report(5, oslp.Event_FIRMWARE_EVENTS_ACTIVATING, "")
	p.next().answer(oslp.Status_OK)
	Eventually(t, "the inventory has it", func() bool { return p.device("d").FirmwareVersion == "R02" })
}

func TestCorrectedModelCancelsAnImageThatNoLongerFits(t *testing.T) {
	r := start(t)
	r.stranger("d").add(api.DeviceFields{Model: new("A")})
	r.image("id=a&version=R02&model=A")
	call[api.Job](r, updateFirmware("d", "a"))
	r.update("d", api.DeviceChange{DeviceFields: api.DeviceFields{Model: new("B")}})
	Equal(t, "state", r.jobs("d")[0].State, fleet.Cancelled)
}
