package ordeal

import (
	"bytes"
	"context"
	"crypto/x509"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/api"
	"github.com/lamplighter-pki/lamplighter/internal/audit"
	"github.com/lamplighter-pki/lamplighter/internal/client"
	"github.com/lamplighter-pki/lamplighter/internal/datadir"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/sim"
	"github.com/lamplighter-pki/lamplighter/internal/store"
	"github.com/lamplighter-pki/lamplighter/internal/store/bolt"
	. "github.com/lamplighter-pki/lamplighter/internal/testkit"
	"github.com/lamplighter-pki/lamplighter/oslp"
)

var (
	buildFolder string
	binary      = sync.OnceValue(func() string {
		if out, err := exec.Command("go", "build", "-o", buildFolder, "../../cmd/lamplighter").CombinedOutput(); err != nil {
			panic(fmt.Sprintf("%v: %s", err, out))
		}
		return filepath.Join(buildFolder, "lamplighter")
	})
)

func TestMain(m *testing.M) {
	buildFolder = Must(os.MkdirTemp("", "lamplighter-ordeal-"))
	defer os.RemoveAll(buildFolder)
	m.Run()
}

// A node is the real binary on one data folder, at addresses that outlast it.
type node struct {
	*testing.T
	dir              datadir.Dir
	api, files, oslp string
	environment      []string
	process          *exec.Cmd
	output           bytes.Buffer
	fleets           []*sim.Fleet
}

// freeAddress is below the range from which the system hands out ports, so that
// no outgoing connection takes it while its process is down.
func freeAddress() string {
	for {
		if l, err := net.Listen("tcp", fmt.Sprint("127.0.0.1:", 15000+(os.Getpid()*50+int(portsTaken.Add(1)))%10000)); err == nil {
			defer l.Close()
			return l.Addr().String()
		}
	}
}

var portsTaken atomic.Int32

func newNode(t *testing.T) *node {
	n := &node{T: t, dir: datadir.Dir(t.TempDir()), api: freeAddress(), files: freeAddress(), oslp: freeAddress()}
	n.environment = []string{"LAMPLIGHTER_JOBS_RETRY_MIN=500ms", "LAMPLIGHTER_JOBS_RETRY_MAX=2s", "LAMPLIGHTER_DEVICES_TIMEOUT=5s", "LAMPLIGHTER_PROFILES_DEFAULT_BREAKER_STEP=1s"}
	t.Cleanup(func() {
		if n.kill(); t.Failed() {
			t.Log(n.output.String()[max(0, n.output.Len()-2000):])
		}
	})
	return n
}

func (n *node) command(args ...string) *exec.Cmd {
	c := exec.Command(binary(), append(args, "--data", string(n.dir))...)
	c.Env = n.environment
	return c
}

// run returns all that a command prints, and how it ended.
func (n *node) run(args ...string) string {
	out, err := n.command(args...).CombinedOutput()
	return fmt.Sprint(string(out), "ended: ", err)
}

const well = "ended: <nil>"

func (n *node) serving() []string {
	return []string{"serve", "--api", n.api, "--files", n.files, "--oslp", n.oslp, "--rate", "0"}
}

func (n *node) launch(args ...string) {
	n.process = n.command(args...)
	n.process.Stderr = &n.output
	OK(n, n.process.Start())
}

func (n *node) start(flags ...string) *node {
	n.Helper()
	n.launch(append(n.serving(), flags...)...)
	Eventually(n, "it is ready", func() bool { return n.get(n.api, "/readyz") == "200 ok\n" })
	return n
}

// kill is kill -9.
func (n *node) kill() {
	if n.process != nil {
		_ = n.process.Process.Kill()
		_ = n.process.Wait()
		n.process = nil
	}
}

var web = &http.Client{Transport: &http.Transport{DisableKeepAlives: true}, Timeout: 20 * time.Second}

func (n *node) get(address, path string) string {
	response, err := web.Get("http://" + address + path)
	if err != nil {
		return err.Error()
	}
	defer response.Body.Close()
	body, _ := io.ReadAll(response.Body)
	return fmt.Sprint(response.StatusCode, " ", string(body))
}

func ask[T any](n *node, request client.Request) (T, error) {
	token := strings.TrimSpace(string(Must(n.dir.Read(datadir.AdminToken))))
	return client.Do[T](n.Context(), Must(client.New("http://"+n.api, token, nil)), request)
}

func (n *node) status() api.Status { return Must(ask[api.Status](n, client.Get("status"))) }

// fleet returns running devices that call the platform at an address, and their inventory.
func (n *node) fleet(size int, platform string) (*sim.Fleet, []byte) {
	devices := Must(sim.New(sim.Options{Devices: size, Listen: "127.0.0.1:0", Platform: platform, PlatformKey: Must(oslp.ParsePublicKey(Must(n.dir.Read(datadir.PlatformKey))))}))
	n.fleets = append(n.fleets, devices)
	var inventory bytes.Buffer
	OK(n, devices.WriteInventory(&inventory))
	ctx, stop := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { _ = devices.Run(ctx) })
	n.Cleanup(func() {
		stop()
		running.Wait()
	})
	return devices, inventory.Bytes()
}

func importing(inventory []byte) client.Request {
	return client.Post("imports", "devices").Uploading(bytes.NewReader(inventory))
}

func (n *node) simulate(size int) *sim.Fleet {
	devices, inventory := n.fleet(size, n.oslp)
	Must(ask[api.ImportSummary](n, importing(inventory)))
	return devices
}

func (n *node) settle(size int) {
	n.Helper()
	Eventually(n, "every job has ended", func() bool {
		s, err := ask[api.Status](n, client.Get("status"))
		return err == nil && s.Devices.WithValidCertificate == size && s.Jobs[fleet.Queued]+s.Jobs[fleet.Waiting] == 0 &&
			!slices.ContainsFunc(n.fleets, (*sim.Fleet).Busy)
	})
}

func (w *witness) see(devices *sim.Fleet) {
	if w.installed == nil {
		w.installed = map[fleet.DeviceID]*x509.Certificate{}
	}
	for _, d := range devices.Devices {
		if c := d.Certificate(); c != w.installed[d.ID] {
			w.left = append(w.left, c)
		}
		w.installed[d.ID] = d.Certificate()
	}
}

// judge stops the service, and holds its store to the promises.
func (n *node) judge(w *witness, devices *sim.Fleet) {
	n.Helper()
	n.kill()
	s := Must(bolt.Open(n.dir.Path(datadir.Store), nil))
	defer s.Close()
	n.hold(s, w, devices)
}

func (n *node) hold(s store.Store, w *witness, devices *sim.Fleet) {
	n.Helper()
	w.see(devices)
	broken := w.broken(n.Context(), s, Must(audit.KeyIn(n.dir)))
	for _, promise := range broken[:min(len(broken), 5)] {
		n.Error(promise)
	}
}
