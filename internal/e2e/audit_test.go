package e2e

import (
	"bufio"
	"context"
	"crypto/tls"
	"encoding/csv"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/lamplighter-pki/lamplighter/config"
	"github.com/lamplighter-pki/lamplighter/internal/api"
	"github.com/lamplighter-pki/lamplighter/internal/audit"
	"github.com/lamplighter-pki/lamplighter/internal/client"
	"github.com/lamplighter-pki/lamplighter/internal/datadir"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/loop"
	"github.com/lamplighter-pki/lamplighter/internal/pemfile"
	. "github.com/lamplighter-pki/lamplighter/internal/testkit"
)

func (r *rig) export(query string) response {
	return r.asAdmin(http.MethodGet, "/api/v1/audit/export?"+query, "")
}

func (r *rig) verify(export io.Reader, saved []byte) audit.Finding {
	r.Helper()
	found, err := audit.Verify(export, Must(audit.ParsePublicKey(Must(r.dir.Read(datadir.AuditKey)))), saved)
	OK(r, err)
	return found
}

func rowsOf(text string) [][]string { return Must(csv.NewReader(strings.NewReader(text)).ReadAll()) }

func TestExportVerifiesAndResumesAcrossARestart(t *testing.T) {
	r := start(t)
	r.certified(3)
	Eventually(t, "the log is sealed unasked", func() bool {
		size, _, _ := r.server.Store().Checkpoint(t.Context())
		return size == int64(len(r.records()))
	})
	first := r.export("")
	Equal(t, "records, with the export's own", r.verify(strings.NewReader(first.body), nil).Records, int64(len(r.records())))

	r.restart()
	second := r.export("cursor=" + first.header.Get("Next-Cursor"))
	found := r.verify(strings.NewReader(second.body), Must(audit.ReadCheckpoint(strings.NewReader(first.body))))
	Equal(t, "the second starts at", fmt.Sprint(found.From), first.header.Get("Next-Cursor"))
	Contains(t, second.body, "server.start")
}

func TestExportFilters(t *testing.T) {
	r := start(t)
	r.puppet("a", 1).comply()
	r.clock.Advance(day)
	noon := r.clock.Now().UTC().Format("2006-01-02T15:04:05Z")
	r.puppet("b", 1).comply()
	for query, want := range map[string]int{
		"device=a": 6, "action=job.end": 2, "action=job&device=b": 4, "actor=scheduler": 4, "actor=token:admin&action=device": 2,
		"action=job.end&since=" + noon: 1, "action=job.end&until=" + noon: 1, "organisation=none": 0,
	} {
		Equal(t, query, len(rowsOf(r.export("format=csv&"+query).body))-1, want)
		Equal(t, query, r.verify(strings.NewReader(r.export(query).body), nil).Records, int64(want))
	}
	for query, names := range map[string]string{
		"cursor=x": "cursor", "cursor=99999": "cursor", "cursor=-1": "cursor", "since=today": "since", "action=jobs": "action",
		"actor=schedular": "actor", "format=xml": "format", "devcie=a": "devcie", "since=" + noon + "&until=" + noon: "until",
	} {
		got := r.export(query)
		Equal(t, query, got.status, http.StatusUnprocessableEntity)
		Contains(t, got.body, names)
	}
}

func TestChangedSettingsAreRecorded(t *testing.T) {
	r := prepare(t)
	for _, rate := range []string{"7", "7", "9"} {
		r.stop()
		r.options.Config = Must(config.Load(config.Sources{Flags: map[string]string{"data": string(r.dir), "api": anyPort, "files": anyPort, "oslp": anyPort, "rate": rate}}))
		OK(t, r.start())
	}
	changes := r.recordsOf(fleet.SettingChanged)
	Equal(t, "the last two", []string{changes[len(changes)-2].Detail, changes[len(changes)-1].Detail}, []string{"rate is 7, was the default", "rate is 9, was 7"})
}

func TestReportShowsEachDevicesEvidence(t *testing.T) {
	r := start(t)
	job := r.puppet("a", 1).comply()
	r.stranger("b").add(api.DeviceFields{})
	rows := call[[]audit.ReportRow](r, client.Get("report").With(url.Values{"format": {"json"}}))
	Equal(t, "report", rows, []audit.ReportRow{{
		Device: "a", Profile: "default", Standing: fleet.Valid, Serial: job.Serial, NotAfter: r.device("a").Certificate.NotAfter,
		LastRotation: job.EndedAt, Job: job.ID, Evidence: fleet.Downloaded,
		AcceptedAt: job.Evidence.AcceptedAt, DownloadedAt: job.Evidence.DownloadedAt, DownloadedBy: "127.0.0.1",
	}, {Device: "b", Profile: "default", Standing: fleet.Missing, Evidence: "none"}})
}

// A collector is a syslog receiver. While it is deaf it takes connections, and
// drops them unread.
type collector struct {
	deaf     atomic.Bool
	dropped  atomic.Int32
	mu       sync.Mutex
	messages []string
}

func collect(t *testing.T, listener net.Listener) *collector {
	c := new(collector)
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			if c.deaf.Load() {
				c.dropped.Add(1)
			} else {
				c.read(bufio.NewReader(conn))
			}
			_ = conn.Close()
		}
	}()
	return c
}

func (c *collector) read(from *bufio.Reader) {
	for length, err := from.ReadString(' '); err == nil; length, err = from.ReadString(' ') {
		message := make([]byte, Must(strconv.Atoi(strings.TrimSpace(length))))
		if _, err := io.ReadFull(from, message); err == nil {
			c.mu.Lock()
			c.messages = append(c.messages, string(message))
			c.mu.Unlock()
		}
	}
}

// await returns all messages, once one has text in it.
func (c *collector) await(t *testing.T, text string) (messages []string) {
	Eventually(t, "syslog has "+text, func() bool {
		c.mu.Lock()
		defer c.mu.Unlock()
		messages = slices.Clone(c.messages)
		return strings.Contains(strings.Join(messages, ""), text)
	})
	return messages
}

func TestSyslogGetsEveryRecordDespiteADeadReceiverAndARestart(t *testing.T) {
	listener := Must(net.Listen("tcp", anyPort))
	c := collect(t, listener)
	r := start(t, func(s *config.Config) { s.Syslog.URL = "tcp://" + listener.Addr().String() })
	c.await(t, "server.start")
	c.deaf.Store(true)
	r.certified(5) // work goes on
	Eventually(t, "records are sent into the void", func() bool { return c.dropped.Load() > 0 })
	r.restart()
	c.deaf.Store(false)

	last, seen := len(r.records())-1, map[int]bool{}
	form := regexp.MustCompile(`^<10[89]>1 \d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{6}Z \S+ lamplighter - [a-z.]+ - (\{.*\})$`)
	for _, message := range c.await(t, fmt.Sprintf(`{"index":%d,`, last)) {
		var body struct{ Index int }
		OK(t, json.Unmarshal([]byte(form.FindStringSubmatch(message)[1]), &body))
		seen[body.Index] = true
	}
	Equal(t, "records received", len(seen), last+1)
}

func TestUsersTextStaysText(t *testing.T) {
	borrowed := httptest.NewTLSServer(nil) // for its certificate
	borrowed.Close()
	listener := Must(tls.Listen("tcp", anyPort, &tls.Config{Certificates: borrowed.TLS.Certificates}))
	c := collect(t, listener)
	r := prepare(t)
	r.options.Config.Syslog = config.Syslog{URL: "tls://" + listener.Addr().String(), Format: "json", CA: r.file("ca.pem", string(pemfile.Certificates(borrowed.Certificate())))}
	OK(t, r.start())

	const description = "@SUM(1)|a=b\\\r\nCEF:0|forged \"x\""
	p := r.puppet("=1+1", 1)
	p.comply()
	p.report(3, 0, description)
	stranger := r.stranger("x\nlevel=ERROR forged")
	stranger.ignored(1, stranger.registration(1))

	row := rowsOf(r.export("format=csv&action=device.event").body)[1]
	Equal(t, "CSV", []string{row[5], row[13]}, []string{"'=1+1", "'" + strings.Replace(description, "\r", "", 1)})
	Equal(t, "the report", rowsOf(r.asAdmin(http.MethodGet, "/api/v1/report", "").body)[1][0], "'=1+1")

	cef := r.export("format=cef&action=device.event").body
	Equal(t, "CEF lines", strings.Count(cef, "\n"), 1)
	Contains(t, cef, ` cs1=\=1+1 `, ` msg=@SUM(1)|a\=b\\\r\nCEF:0|forged "x"`)

	messages := strings.Join(c.await(t, "forged"), "")
	Equal(t, "line breaks in syslog", strings.ContainsAny(messages, "\r\n"), false)
	Contains(t, messages, string(Must(json.Marshal(description))))

	Eventually(t, "the stranger is logged", func() bool { return logged(r, "forged") })
	Equal(t, "a forged log line", logged(r, "\nlevel=ERROR"), false)
}

// BenchmarkMillionRecords exports to a file and verifies it, while a fleet is
// rotated over and over. The heap figures include that work.
func BenchmarkMillionRecords(b *testing.B) {
	r := start(b)
	devices := r.certified(50).Devices
	batch := slices.Repeat(r.recordsOf(fleet.JobEnded), 200)
	for range 1_000_000 / len(batch) {
		OK(b, r.server.Store().Append(b.Context(), batch...))
	}
	r.asAdmin(http.MethodGet, "/api/v1/audit/checkpoint", "")
	defer r.background(func(ctx context.Context) error {
		for i := 0; loop.Sleep(ctx, 10*time.Millisecond); i++ {
			r.rotate(devices[i%len(devices)].ID)
		}
		return nil
	})()

	before := r.status().Jobs[fleet.Succeeded]
	for b.Loop() {
		file := Must(os.Create(r.file("export", "")))
		b.ReportMetric(peakHeap(func() {
			response := Must(r.api.Open(b.Context(), client.Get("audit", "export")))
			Must(io.Copy(file, response.Body))
			OK(b, response.Body.Close())
		}), "export-heap-MB")
		Must(file.Seek(0, io.SeekStart))
		b.ReportMetric(peakHeap(func() { b.ReportMetric(float64(r.verify(file, nil).Records), "records") }), "verify-heap-MB")
		OK(b, file.Close())
	}
	b.ReportMetric(float64(r.status().Jobs[fleet.Succeeded]-before), "rotations-meanwhile")
}
