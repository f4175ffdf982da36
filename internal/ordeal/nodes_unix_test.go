//go:build unix

package ordeal

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/lamplighter-pki/lamplighter/ca"
	"github.com/lamplighter-pki/lamplighter/internal/api"
	"github.com/lamplighter-pki/lamplighter/internal/audit"
	"github.com/lamplighter-pki/lamplighter/internal/client"
	"github.com/lamplighter-pki/lamplighter/internal/datadir"
	"github.com/lamplighter-pki/lamplighter/internal/english"
	"github.com/lamplighter-pki/lamplighter/internal/store/postgres"
	"github.com/lamplighter-pki/lamplighter/internal/store/postgres/pgtest"
	. "github.com/lamplighter-pki/lamplighter/internal/testkit"
)

// A cluster is a PostgreSQL of the test's own, which it may restart.
type cluster struct {
	*testing.T
	folder, url string
}

func newCluster(t *testing.T) *cluster {
	if found, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb"); len(found) == 0 || os.Getenv("LAMPLIGHTER_TEST_POSTGRES") == "" {
		Lacks(t, "Debian's postgresql, and LAMPLIGHTER_TEST_POSTGRES to be set")
	}
	c := &cluster{T: t, folder: Must(os.MkdirTemp("", "lamplighter-cluster-"))}
	_, port, _ := net.SplitHostPort(freeAddress())
	c.url = c.control("start", port)
	t.Cleanup(func() {
		c.control("stop")
		OK(t, os.RemoveAll(c.folder))
	})
	return c
}

func (c *cluster) control(action string, more ...string) string {
	return strings.TrimSpace(string(Must(exec.Command("../../scripts/postgres", append([]string{action, c.folder}, more...)...).Output())))
}

// A balancer passes connections to the nodes in turn, leaving out those that are down.
type balancer struct {
	mu    sync.Mutex
	nodes []*node
}

func (b *balancer) set(nodes ...*node) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.nodes = slices.Clone(nodes)
}

func (b *balancer) next() *node {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.nodes = append(b.nodes[1:], b.nodes[0])
	return b.nodes[0]
}

func (b *balancer) listen(t *testing.T, address func(*node) string) string {
	l := Must(net.Listen("tcp", "127.0.0.1:0"))
	t.Cleanup(func() { _ = l.Close() })
	pass := func(to, from net.Conn) {
		_, _ = io.Copy(to, from)
		_ = to.Close()
	}
	go func() {
		for front, err := l.Accept(); err == nil; front, err = l.Accept() {
			go func() {
				defer front.Close()
				if back, err := net.Dial("tcp", address(b.next())); err == nil {
					go pass(back, front)
					pass(front, back)
				}
			}()
		}
	}()
	return l.Addr().String()
}

func TestThreeNodesRideOutAKillAFreezeAndARestart(t *testing.T) {
	t.Parallel()
	size, database, front := scale(1000, 10_000), newCluster(t), new(balancer)
	killed, frozen, steady := newNode(t), newNode(t), newNode(t)
	front.set(killed, frozen, steady)
	flags := []string{"--store", database.url, "--rate", fmt.Sprint(scale(20, 200)), "--domain", front.listen(t, func(n *node) string { return n.files })}
	killed.start(flags...) // first, so it leads
	for _, n := range []*node{frozen, steady} {
		OK(t, n.dir.Write(datadir.MasterKey, Must(killed.dir.Read(datadir.MasterKey))))
		OK(t, n.dir.Write(datadir.AdminToken, Must(killed.dir.Read(datadir.AdminToken))))
		n.start(flags...)
	}
	devices, inventory := steady.fleet(size, front.listen(t, func(n *node) string { return n.oslp }))
	Must(ask[api.ImportSummary](steady, importing(inventory)))
	reach := func(share float64) {
		Eventually(t, "the rotation moves on", func() bool { return float64(devices.Stats().Certified) >= share*float64(size) })
	}

	reach(0.1)
	front.set(frozen, steady)
	killed.kill()
	died := time.Now()
	reach(0.3)
	front.set(steady)
	OK(t, frozen.process.Process.Signal(syscall.SIGSTOP))
	time.Sleep(17 * time.Second) // past its leases, which the database's clock ends
	OK(t, frozen.process.Process.Signal(syscall.SIGCONT))
	front.set(frozen, steady)
	t.Logf("%d devices were certified when the database was restarted", devices.Stats().Certified)
	database.control("restart")
	steady.settle(size)
	t.Logf("all work was done %v after the kill", time.Since(died).Round(time.Second))

	export := filepath.Join(t.TempDir(), "export")
	Contains(t, frozen.run("audit", "export", "-o", export), well)
	found := Must(audit.Verify(bytes.NewReader(Must(os.ReadFile(export))), Must(audit.KeyIn(steady.dir)), nil))
	Equal(t, "the export is whole", found.Complete && found.From == 0, true)
	Equal(t, "exchanges that overlapped", devices.Stats().Overlaps, 0)
	frozen.kill()
	steady.kill()
	Contains(t, steady.run("store", "check", "--store", database.url), fmt.Sprintf("%s devices, %[1]s jobs, %[1]s certificates", english.Number(size)))
	s := Must(postgres.Open(t.Context(), database.url, nil))
	defer s.Close()
	steady.hold(s, new(witness), devices)
	password, _ := Must(url.Parse(database.url)).User.Password()
	Equal(t, "the password is in a log", strings.Contains(steady.output.String()+frozen.output.String(), password), false)
}

func TestNodeWaitsForItsDatabaseAndWantsItsMasterKey(t *testing.T) {
	t.Parallel()
	database, n := newCluster(t), newNode(t)
	database.control("stop")
	n.launch(append(n.serving(), "--store", database.url)...)
	Eventually(t, "it says why it is not ready", func() bool { return strings.HasPrefix(n.get(n.api, "/readyz"), "503 the database is unavailable") })
	database.control("restart")
	Eventually(t, "it is ready", func() bool { return n.get(n.api, "/readyz") == "200 ok\n" })

	other := newNode(t)
	OK(t, other.dir.Write(datadir.MasterKey, Must(ca.NewMasterKey()).Export()))
	Contains(t, other.run(append(other.serving(), "--store", database.url)...), "put back the master key", "exit status 1")
	Contains(t, other.run(append(other.serving(), "--store", strings.Replace(database.url, "@", "x@", 1))...), "password authentication failed", "exit status 1")
}

func TestMoveToPostgreSQL(t *testing.T) {
	t.Parallel()
	database, n, checkpoint := pgtest.URL(t), newNode(t).start(), filepath.Join(t.TempDir(), "checkpoint")
	n.simulate(50)
	n.settle(50)
	Must(ask[api.Image](n, client.Post("images").With(url.Values{"id": {"i"}, "version": {"R02"}}).Uploading(strings.NewReader("firmware"))))
	for _, command := range []string{"firmware update sim-000002 i --wait", "pause", "cert rotate sim-000001", "cert revoke --device sim-000003 --reason keyCompromise", "audit checkpoint -o " + checkpoint} {
		Contains(t, n.run(strings.Fields(command)...), well)
	}
	lists := func() (all string) {
		for _, noun := range []string{"device", "cert", "job", "token"} {
			all += n.run(noun, "list", "--json")
		}
		return all
	}
	before := lists()
	n.kill()
	source := Must(n.dir.Read(datadir.Store))
	Contains(t, n.run("store", "migrate", "--to", database), "50 devices", well)
	Contains(t, n.run("store", "migrate", "--to", database), "has a store already")
	Equal(t, "the source is untouched", bytes.Equal(source, Must(n.dir.Read(datadir.Store))), true)

	n.start("--store", database)
	Equal(t, "the lists", lists(), before)
	Contains(t, n.get(n.files, "/firmware/i"), "200 firmware")
	Contains(t, n.run("audit", "export", "-o", checkpoint+".jsonl"), well)
	Contains(t, n.run("audit", "verify", checkpoint+".jsonl", "--key", n.dir.Path(datadir.AuditKey), "--checkpoint", checkpoint), well)
	Contains(t, n.run("resume"), well)
	n.settle(49)
}
