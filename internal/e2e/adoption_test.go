package e2e

import (
	"bytes"
	"context"
	"crypto"
	"crypto/x509"
	"crypto/x509/pkix"
	"fmt"
	"math/rand/v2"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/smallstep/pkcs7"

	"github.com/lamplighter-pki/lamplighter/ca"
	"github.com/lamplighter-pki/lamplighter/config"
	"github.com/lamplighter-pki/lamplighter/internal/api"
	"github.com/lamplighter-pki/lamplighter/internal/client"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/loop"
	"github.com/lamplighter-pki/lamplighter/internal/pemfile"
	"github.com/lamplighter-pki/lamplighter/internal/sim"
	. "github.com/lamplighter-pki/lamplighter/internal/testkit"
)

func (r *rig) ids(query string) (ids []fleet.DeviceID) {
	for _, d := range every[api.Device](r, "devices", Must(url.ParseQuery(query))) {
		ids = append(ids, d.ID)
	}
	return ids
}

func TestImportedCertificatesDriveTheFirstRenewal(t *testing.T) {
	r, other := start(t, onFile), corporate()
	sign := func(name string, key crypto.Signer, age time.Duration, dns ...string) *x509.Certificate {
		return Must(other.Sign(ca.Request{PublicKey: key.Public(), Subject: pkix.Name{CommonName: name}, DNSNames: dns, Now: time.Now(), Backdate: age, Lifetime: 90 * day}))
	}
	byName, byKey, tlsKey, lost := r.stranger("by-name").add(api.DeviceFields{}), r.stranger("by-key").add(api.DeviceFields{}), Key(), Key()
	r.stranger("by-dns").add(api.DeviceFields{})
	newest := sign("by-name", tlsKey, day)
	bundle := string(pemfile.Certificates(newest, sign("by-name", Key(), 2*day), other.Certificate(), sign("nobody", Key(), 0), sign("by-dns", byKey.key, 0))) + privatePEM(lost)

	send := func(file []byte) api.CertificateImportSummary {
		return call[api.CertificateImportSummary](r, client.Post("imports", "certificates").Uploading(bytes.NewReader(file)))
	}
	s := send([]byte(bundle))
	Equal(t, "changed, due, older, CAs and keys", []int{s.Changed, s.Due, s.Older, s.Authorities, s.PrivateKeys}, []int{1, 0, 1, 1, 1})
	Contains(t, strings.Join(s.Unmatched, "\n"), `"nobody"`, "names device by-dns, but has the key of device by-key")
	Equal(t, "again", send([]byte(bundle)).Unchanged, 1)
	Equal(t, "DER", send(sign("Some Controller", byKey.key, 0).Raw).Changed, 1)
	Equal(t, "PKCS#7", send(Must(pkcs7.DegenerateCertificate(sign("x", Key(), 0, "by-dns.lights.example").Raw))).Changed, 1)
	Equal(t, "expiring within 91 and 89 days", []int{len(r.ids("expiring_within=91d")), len(r.ids("expiring_within=89d"))}, []int{3, 0})
	if bytes.Contains(Must(os.ReadFile(r.dir.Path("lamplighter.db"))), Must(lost.Bytes())) {
		t.Error("the private key is stored")
	}

	byName.register(1)
	r.clock.Advance(45 * day)
	r.rest()
	Equal(t, "jobs so far", len(r.jobs("by-name")), 0)
	r.clock.Advance(20 * day)
	o := byName.next()
	defer o.reply(nil)
	if !tlsKey.PublicKey.Equal(certificatesIn(o.download().body)[0].PublicKey) {
		t.Error("the renewal is not for the imported certificate's key")
	}
}

// probing starts a service and a fleet whose profile names the fleet's TLS port.
func probing(t *testing.T, n int, change func(*config.Config)) (*rig, *sim.Fleet) {
	r := start(t, quickPolls)
	devices := r.certified(n)
	r.options.Config.Profiles["default"].ProbePort = int(devices.TLSPort())
	change(r.options.Config)
	r.restart()
	return r, devices
}

func TestVerifiedNeedsTheDeviceToServeItsCertificate(t *testing.T) {
	r, devices := probing(t, 2, func(c *config.Config) { c.Profiles["default"].Confirm = "verified" })
	good, stale := devices.Devices[0], devices.Devices[1]
	Equal(t, "level", r.finish(client.Post("devices", string(good.ID), "rotate")).Evidence.Level, fleet.Verified)

	stale.SetTrouble(sim.Stale)
	old := r.device(stale.ID).Certificate.Serial
	r.rotate(stale.ID)
	r.awaitJob(stale.ID, because(fleet.ReasonNotInstalled))
	r.clock.Advance(time.Hour)
	job := r.awaitJob(stale.ID, ended)
	Equal(t, "job", fmt.Sprint(job.State, " ", job.Reason, " ", job.Evidence.Level), "failed not_installed downloaded")
	Equal(t, "current", r.device(stale.ID).Certificate.Serial, old)
}

func TestScanVerifiesAndFindsDrift(t *testing.T) {
	r, devices := probing(t, 3, func(c *config.Config) { c.Devices.ProbeEvery = day })
	Eventually(t, "the first scan has verified all", func() bool { return r.status().Evidence[fleet.Verified] == 3 })
	stale := devices.Devices[1]
	stale.SetTrouble(sim.Stale)
	Equal(t, "the rotation", r.finish(client.Post("devices", string(stale.ID), "rotate")).State, fleet.Succeeded)
	Equal(t, "drifted before the next scan", r.status().Devices.Drifted, 0)

	r.clock.Advance(day)
	Eventually(t, "the drift is found", func() bool { return r.status().Devices.Drifted == 1 })
	Equal(t, "drifted", r.ids("drifted=true"), []fleet.DeviceID{stale.ID})
	Equal(t, "its certificates", len(every[api.Certificate](r, "certificates", url.Values{"drifted": {"true"}})), 2)
}

func TestKeySeenByAProbeIsCertifiedOnlyOnceAccepted(t *testing.T) {
	served := httptest.NewTLSServer(nil)
	defer served.Close()
	r := start(t, func(c *config.Config) { c.Profiles["default"].ProbePort = served.Listener.Addr().(*net.TCPAddr).Port })
	p := r.stranger("d").add(api.DeviceFields{Observe: new(true)})
	p.register(1)
	seen := r.finish(client.Post("devices", "d", "probe")).Serial
	Equal(t, "presented", *r.device("d").Presented, api.Sighting{
		At: r.device("d").Presented.At, Serial: fleet.SerialOf(served.Certificate().SerialNumber), NotAfter: served.Certificate().NotAfter, StrangeKey: true,
	})
	Equal(t, "state", call[api.Certificate](r, client.Get("certificates", string(seen))).State, fleet.CertificateSeen)

	certified := func() crypto.PublicKey {
		r.rotate("d")
		return certificatesIn(call[api.Certificate](r, client.Get("certificates", string(p.comply().Serial))).PEM)[0].PublicKey
	}
	Equal(t, "the OSLP key is certified", p.key.PublicKey.Equal(certified()), true)
	ErrorSays(t, r.refusal(client.Request{Method: http.MethodPatch, Path: []string{"devices", "d"}, JSON: api.DeviceChange{Accept: "01"}}), "did not see")
	r.update("d", api.DeviceChange{Accept: string(seen)})
	Equal(t, "its one record", call[api.Certificate](r, client.Get("certificates", string(seen))).State, fleet.CertificateCurrent)
	Equal(t, "the served key", certified(), served.Certificate().PublicKey)
}

func TestFiltersAndExport(t *testing.T) {
	r := start(t)
	seen := r.owned("seen-1", "north")
	r.update(seen.id, api.DeviceChange{DeviceFields: api.DeviceFields{Model: new("A"), Tags: &[]string{"ring"}}})
	call[api.Job](r, client.Post("devices", "seen-1", "firmware", "version"))
	seen.next().answer(0)
	r.awaitJob(seen.id, ended)
	r.stranger("unseen").add(api.DeviceFields{Model: new("AB"), Tags: &[]string{"ringway"}})
	r.rotate("unseen")

	for query, want := range map[string]fleet.DeviceID{
		"prefix=seen": "seen-1", "organisation=north": "seen-1", "tag=ring": "seen-1", "model=A": "seen-1", "firmware=R01": "seen-1",
		"standing=valid": "seen-1", "never_seen=true": "unseen",
	} {
		Equal(t, query, r.ids(query), []fleet.DeviceID{want})
		for _, name := range []string{"jobs", "certificates"} {
			items := every[struct{ Device fleet.DeviceID }](r, name, Must(url.ParseQuery(query)))
			Equal(t, name+"?"+query, []fleet.DeviceID{items[0].Device, items[len(items)-1].Device}, []fleet.DeviceID{want, want})
		}
	}

	file := r.asAdmin(http.MethodGet, "/api/v1/exports/devices", "").body
	Equal(t, "here again", call[api.ImportSummary](r, client.Post("imports", "devices").Uploading(strings.NewReader(file))).Unchanged, 2)
	elsewhere := start(t)
	call[api.ImportSummary](elsewhere, client.Post("imports", "devices").Uploading(strings.NewReader(file)))
	Equal(t, "elsewhere", elsewhere.asAdmin(http.MethodGet, "/api/v1/exports/devices", "").body, file)
}

// inventoryOf returns a shuffled file of devices that are observed, so that no
// rotation starts.
func inventoryOf(n int) *bytes.Buffer {
	var file bytes.Buffer
	key := Must(fleet.PublicKeyOf(Key().Public())).Base64()
	file.WriteString("id,public_key,address,uid,sequence,observe\n")
	for _, i := range rand.New(rand.NewPCG(1, 1)).Perm(n) {
		fmt.Fprintf(&file, "pole-%07d,%s,127.%d.%d.%d,4142%020d,1,true\n", i, key, i>>16, i>>8&255, i&255, i)
	}
	return &file
}

// BenchmarkImport also reports the longest that another caller's write had to wait.
func BenchmarkImport(b *testing.B) {
	for b.Loop() {
		var took []float64
		for _, n := range []int{100_000, 1_000_000} {
			r, file := start(b), inventoryOf(n)
			r.stranger("other").add(api.DeviceFields{})
			var longest time.Duration
			stop := r.background(func(ctx context.Context) error {
				for i := 0; loop.Sleep(ctx, 50*time.Millisecond); i++ {
					began := time.Now()
					r.update("other", api.DeviceChange{DeviceFields: api.DeviceFields{Model: new(fmt.Sprint(i))}})
					longest = max(longest, time.Since(began))
				}
				return nil
			})
			began := time.Now()
			heap := peakHeap(func() {
				Equal(b, "new", call[api.ImportSummary](r, client.Post("imports", "devices").Uploading(bytes.NewReader(file.Bytes()))).New, n)
			})
			took = append(took, time.Since(began).Seconds())
			stop()
			r.stop()
			b.ReportMetric(took[len(took)-1], fmt.Sprint("s/", n))
			b.ReportMetric(longest.Seconds(), "longest-write-s")
			b.ReportMetric(heap, "extra-heap-MB")
		}
		b.ReportMetric(took[1]/took[0], "ratio")
	}
}

func TestObservingStopsARenewalThatIsBeingRetried(t *testing.T) {
	p := start(t).puppet("d", 1)
	p.next().reply(nil)
	p.update("d", api.DeviceChange{DeviceFields: api.DeviceFields{Observe: new(true)}})
	Equal(t, "state", p.jobs("d")[0].State, fleet.Cancelled)
}
