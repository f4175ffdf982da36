package ordeal

import (
	"bytes"
	"crypto/x509"
	"fmt"
	"math/big"
	"math/rand/v2"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/lamplighter-pki/lamplighter/ca"
	"github.com/lamplighter-pki/lamplighter/internal/api"
	"github.com/lamplighter-pki/lamplighter/internal/client"
	"github.com/lamplighter-pki/lamplighter/internal/datadir"
	. "github.com/lamplighter-pki/lamplighter/internal/testkit"
)

func (n *node) crlNumber(of *x509.Certificate) *big.Int {
	der, _ := strings.CutPrefix(n.get(n.files, Must(url.Parse(of.CRLDistributionPoints[0])).Path), "200 ")
	return Must(x509.ParseRevocationList([]byte(der))).Number
}

func TestRestoreOfAnOlderBackup(t *testing.T) {
	t.Parallel()
	const size = 200
	n, file := newNode(t).start(), filepath.Join(t.TempDir(), "backup")
	Must(ask[api.Image](n, client.Post("images").With(url.Values{"id": {"i"}, "version": {"R02"}}).Uploading(strings.NewReader("firmware"))))
	devices := n.simulate(size)
	Contains(t, n.run("backup", file+"-busy"), well)
	n.settle(size)
	first := devices.Devices[0].Certificate()
	before := n.crlNumber(first)
	Contains(t, n.run("backup", file), well)
	Contains(t, n.run("cert", "revoke", "--device", "sim-000001", "--reason", "superseded"), well)
	Eventually(t, "the CRL is signed again", func() bool { return n.crlNumber(first).Cmp(before) > 0 })
	for range 10 { // which takes the device's sequence number out of the backup's window
		Contains(t, n.run("cert", "rotate", "sim-000001", "--wait"), well)
	}
	last := n.crlNumber(first)
	n.kill()
	Contains(t, n.run("restore", file), "never replaces", "exit status 1")
	Contains(t, newNode(t).run("restore", file+"-busy"), well)

	lost := n.dir
	n.dir = datadir.Dir(t.TempDir())
	Contains(t, n.run("restore", file), "200 devices", "master key", well)
	Contains(t, n.run(n.serving()...), "master.key", "put it back", "exit status 1")
	OK(t, n.dir.Write(datadir.MasterKey, Must(ca.NewMasterKey()).Export()))
	Contains(t, n.run(n.serving()...), "put back the master key", "exit status 1")
	OK(t, n.dir.Write(datadir.MasterKey, Must(lost.Read(datadir.MasterKey))))
	for _, f := range datadir.Public {
		Equal(t, string(f), Must(n.dir.Read(f)), Must(lost.Read(f)))
	}
	n.start()
	Equal(t, "the CRL's number has risen", n.crlNumber(first).Cmp(last), 1)
	Contains(t, n.get(n.files, "/firmware/i"), "200 firmware")
	Contains(t, n.run("cert", "rotate", "sim-000001", "--wait"), well)
}

func TestDamageIsNamedAndNeverMakesANewCA(t *testing.T) {
	t.Parallel()
	n, file := newNode(t).start(), filepath.Join(t.TempDir(), "backup")
	n.simulate(100)
	n.settle(100)
	n.kill()
	Contains(t, n.run("store", "compact")+n.run("backup", file), "went from", "Wrote")
	whole, root := Must(n.dir.Read(datadir.Store)), Must(n.dir.Read(datadir.Root))
	noisy := func(data []byte, from, to int) []byte {
		data = bytes.Clone(data)
		Must(rand.NewChaCha8([32]byte{}).Read(data[from:to]))
		return data
	}
	for name, damaged := range map[string][]byte{
		"empty": {}, "a few bytes": whole[:100], "cut off": whole[:100_000], "no header": noisy(whole, 0, 8192), "only a header": noisy(whole, 8192, len(whole)),
	} {
		OK(t, n.dir.Write(datadir.Store, damaged))
		for _, args := range [][]string{{"store", "check"}, {"store", "compact"}, n.serving()} {
			Contains(t, name+n.run(args...), "lamplighter restore", "exit status 1")
		}
		Equal(t, "the root", Must(n.dir.Read(datadir.Root)), root)
	}
	for name, damaged := range map[string][]byte{
		"pages":           noisy(whole, 100_000, 300_000),
		"an audit record": bytes.ReplaceAll(whole, []byte(`"device":"sim-000007"`), []byte(`"device":"sim-000008"`)),
		"a device":        bytes.ReplaceAll(whole, []byte("\x08SIM-SSLD"), []byte("\x08SIM-SSLE")),
		"a token":         bytes.ReplaceAll(whole, []byte(`"role":"admin"`), []byte(`"role":"admio"`)),
		"a token's key":   bytes.ReplaceAll(whole, []byte("tokens\x00"), []byte("tokenr\x00")),
		"an index":        bytes.ReplaceAll(whole, []byte("127.0.0.1\x00sim-000100"), []byte("127.0.0.1\x00sim-000101")),
	} {
		OK(t, n.dir.Write(datadir.Store, damaged))
		Contains(t, name+n.run("store", "check"), "damaged", "lamplighter restore", "exit status 1")
	}

	OK(t, n.dir.Write(datadir.Store, whole))
	Must(ask[api.Image](n.start(), client.Post("images").With(url.Values{"id": {"i"}, "version": {"R02"}}).Uploading(strings.NewReader("firmware"))))
	OK(t, os.RemoveAll(n.dir.Path("images")))
	Contains(t, n.run("backup", file+"-2"), "has lost its file", "exit status 1")

	good := Must(os.ReadFile(file))
	flipped := bytes.Clone(good)
	flipped[5000] ^= 1
	for _, damaged := range [][]byte{{}, good[:len(good)/2], good[:len(good)-1], flipped, whole} {
		OK(t, os.WriteFile(file, damaged, 0o600))
		fresh := newNode(t)
		Contains(t, fresh.run("restore", file), "not a whole backup", "earlier one", "exit status 1")
		Contains(t, fresh.run(fresh.serving()...), "did not finish", "exit status 1")
	}
}

func TestDamageThatStopsSendingRaisesAnAlert(t *testing.T) {
	t.Parallel()
	n := newNode(t).start()
	n.simulate(3)
	n.settle(3)
	Contains(t, n.run("pause")+n.run("device", "update", "sim-000002", "--tags", "intact")+n.run("cert", "rotate", "sim-000002"), "queued")
	n.kill()
	OK(t, n.dir.Write(datadir.Store, bytes.ReplaceAll(Must(n.dir.Read(datadir.Store)), []byte("\x06intact"), []byte("\x06intacu"))))

	Contains(t, n.start().run("resume"), well)
	Eventually(t, "there is an alert", func() bool { return strings.Contains(fmt.Sprint(n.status().Alerts), "store_damaged") })
	for _, command := range []string{"device show sim-000002", "device list", "device export", "report", "job list --prefix sim", "cert list --prefix sim"} {
		Contains(t, n.run(strings.Fields(command)...), "damaged", `"sim-000002"`, "lamplighter restore", "exit status 1")
	}
	Contains(t, n.run("device", "show", "sim-000001"), well)
}
