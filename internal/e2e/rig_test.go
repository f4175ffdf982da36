package e2e

import (
	"bytes"
	"context"
	"encoding/json"
	"io"
	"log/slog"
	"net/http"
	"net/url"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/lamplighter-pki/lamplighter/config"
	"github.com/lamplighter-pki/lamplighter/internal/api"
	"github.com/lamplighter-pki/lamplighter/internal/client"
	"github.com/lamplighter-pki/lamplighter/internal/datadir"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/server"
	"github.com/lamplighter-pki/lamplighter/internal/sim"
	"github.com/lamplighter-pki/lamplighter/internal/store/postgres/pgtest"
	. "github.com/lamplighter-pki/lamplighter/internal/testkit"
	"github.com/lamplighter-pki/lamplighter/oslp"
)

const (
	day     = 24 * time.Hour
	anyPort = "127.0.0.1:0"
)

// A rig is one running service, under a clock that the test moves. Its pauses
// are long, so that nothing is retried until the test says so.
type rig struct {
	testing.TB
	options server.Options
	clock   *Clock
	log     lockedBuffer
	dir     datadir.Dir

	server *server.Server
	api    *client.Client
	stop   func()
}

type lockedBuffer struct {
	mu   sync.Mutex
	text strings.Builder
}

func (b *lockedBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

func (b *lockedBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.String()
}

// prepare returns a rig that has not been started.
func prepare(t testing.TB, changes ...func(*config.Config)) *rig {
	if test, ok := t.(*testing.T); ok && !parallel(test) {
		test.Parallel()
	}
	c := config.Default()
	c.Data, c.API, c.Files, c.OSLP, c.Rate = t.TempDir(), anyPort, anyPort, anyPort, 0
	c.Jobs.RetryMin, c.Jobs.RetryMax, c.Devices.Timeout = 10*time.Minute, 10*time.Minute, 2*time.Minute
	c.Retention = config.Retention{} // tests let years pass, and then count
	c.Profiles["default"].Breaker.Step = time.Millisecond
	if os.Getenv("LAMPLIGHTER_TEST_STORE") == "postgres" {
		c.Store = pgtest.URL(t)
	}
	for _, change := range changes {
		change(c)
	}
	r := &rig{TB: t, clock: new(Clock), dir: datadir.Dir(c.Data), stop: func() {}}
	r.options = server.Options{Config: c, Clock: r.clock.Now, Poll: 5 * time.Millisecond, Log: slog.New(slog.NewTextHandler(&r.log, nil))}
	t.Cleanup(func() { r.stop() })
	return r
}

// onFile is for a test of what only the default store does.
func onFile(c *config.Config) { c.Store = "" }

var parallelTests sync.Map

// parallel reports whether a test has made a rig before.
func parallel(t *testing.T) bool {
	_, seen := parallelTests.LoadOrStore(t, true)
	return seen
}

func start(t testing.TB, changes ...func(*config.Config)) *rig {
	t.Helper()
	r := prepare(t, changes...)
	OK(t, r.start())
	return r
}

func (r *rig) start() (err error) {
	// It gets a copy, since tests change the settings for the next start while it runs.
	options := r.options
	options.Config = new(*r.options.Config)
	options.Config.Profiles = map[string]*config.Profile{}
	for name, profile := range r.options.Config.Profiles {
		options.Config.Profiles[name] = new(*profile)
	}
	if r.server, err = server.Open(r.Context(), options); err != nil {
		return err
	}
	r.stop = r.background(r.server.Run)
	r.api = Must(client.ForFolder(r.dir, ""))
	return nil
}

// restart keeps the addresses that devices know.
func (r *rig) restart() {
	r.Helper()
	c := r.options.Config
	c.OSLP, c.Files = r.server.OSLPAddress(), r.server.Domain()
	r.stop()
	Eventually(r, "the ports are free again", func() bool { return r.start() == nil })
}

func (r *rig) background(run func(context.Context) error) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	stopped := make(chan error, 1)
	go func() { stopped <- run(ctx) }()
	return sync.OnceFunc(func() {
		cancel()
		if err := <-stopped; err != nil {
			r.Error(err)
		}
	})
}

// simulate imports and starts a simulated fleet.
func (r *rig) simulate(n int, changes ...func(*sim.Options)) *sim.Fleet {
	r.Helper()
	o := sim.Options{
		Devices: n, Listen: anyPort, Platform: r.server.OSLPAddress(), Clock: r.clock.Now,
		PlatformKey: Must(oslp.ParsePublicKey(Must(r.dir.Read(datadir.PlatformKey)))),
	}
	for _, change := range changes {
		change(&o)
	}
	devices := Must(sim.New(o))
	var inventory bytes.Buffer
	OK(r, devices.WriteInventory(&inventory))
	call[api.ImportSummary](r, client.Post("imports", "devices").Uploading(&inventory))
	r.Cleanup(r.background(devices.Run))
	return devices
}

func all(trouble sim.Trouble) func(*sim.Options) {
	return func(o *sim.Options) { o.Shares = map[sim.Trouble]float64{trouble: 1} }
}

// certified returns a healthy fleet that has its first certificates.
func (r *rig) certified(n int, changes ...func(*sim.Options)) *sim.Fleet {
	r.Helper()
	devices := r.simulate(n, changes...)
	Eventually(r, "the fleet is certified", func() bool {
		return r.status().Devices.WithValidCertificate >= n && devices.Stats().Certified == n
	})
	return devices
}

func call[T any](r *rig, request client.Request) T {
	r.Helper()
	result, err := client.Do[T](r.Context(), r.api, request)
	OK(r, err)
	return result
}

func (r *rig) refusal(request client.Request) error {
	_, err := client.Do[json.RawMessage](r.Context(), r.api, request)
	return err
}

func every[T any](r *rig, name string, query url.Values) (items []T) {
	r.Helper()
	for item, err := range client.All[T](r.Context(), r.api, client.Get(strings.Split(name, "/")...).With(query)) {
		OK(r, err)
		items = append(items, item)
	}
	return items
}

func (r *rig) status() api.Status { return call[api.Status](r, client.Get("status")) }

func (r *rig) device(id fleet.DeviceID) api.Device {
	return call[api.Device](r, client.Get("devices", string(id)))
}

func (r *rig) rotate(id fleet.DeviceID) api.Job {
	return call[api.Job](r, client.Post("devices", string(id), "rotate"))
}

func (r *rig) jobs(id fleet.DeviceID) []api.Job {
	return every[api.Job](r, "jobs", url.Values{"device": {string(id)}})
}

// awaitJob waits until a device's newest job is as wanted.
func (r *rig) awaitJob(id fleet.DeviceID, wanted func(api.Job) bool) (job api.Job) {
	r.Helper()
	defer func() {
		if r.Failed() {
			r.Logf("the job is %+v", job)
		}
	}()
	Eventually(r, "the job is as wanted", func() bool {
		if jobs := r.jobs(id); len(jobs) > 0 {
			job = jobs[0]
		}
		return wanted(job)
	})
	return job
}

func in(state fleet.State) func(api.Job) bool {
	return func(j api.Job) bool { return j.State == state }
}

func because(reason fleet.Reason) func(api.Job) bool {
	return func(j api.Job) bool { return j.Reason == reason }
}

func ended(j api.Job) bool { return !j.EndedAt.IsZero() }

// records returns the audit log.
func (r *rig) records() (records []fleet.Record) {
	for _, line := range Must(r.server.Store().Records(r.Context(), 0, 1<<30)) {
		var record fleet.Record
		OK(r, json.Unmarshal(line, &record))
		records = append(records, record)
	}
	return records
}

// A response is an HTTP response that has been read.
type response struct {
	status int
	header http.Header
	body   string
}

var web = &http.Client{
	Transport:     &http.Transport{DisableKeepAlives: true},
	CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
}

// send makes a plain HTTP request. Headers come in pairs.
func (r *rig) send(method, target, body string, headers ...string) response {
	r.Helper()
	request := Must(http.NewRequestWithContext(r.Context(), method, target, strings.NewReader(body)))
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	answer, err := web.Do(request)
	OK(r, err)
	defer answer.Body.Close()
	return response{answer.StatusCode, answer.Header, string(Must(io.ReadAll(answer.Body)))}
}

func (r *rig) adminToken() string {
	return strings.TrimSpace(string(Must(r.dir.Read(datadir.AdminToken))))
}

func (r *rig) asAdmin(method, path, body string) response {
	return r.send(method, r.server.APIURL()+path, body, "Authorization", "Bearer "+r.adminToken(), "Content-Type", "application/json")
}

func (r *rig) metrics() string { return r.asAdmin(http.MethodGet, "/metrics", "").body }
