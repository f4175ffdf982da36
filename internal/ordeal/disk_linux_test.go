package ordeal

import (
	"net/url"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/lamplighter-pki/lamplighter/internal/api"
	"github.com/lamplighter-pki/lamplighter/internal/client"
	. "github.com/lamplighter-pki/lamplighter/internal/testkit"
)

// A limit on the size of files makes the kernel refuse writes as a full disk does,
// and takes no privilege.
func (n *node) limitFiles(size uint64) {
	OK(n, unix.Prlimit(n.process.Process.Pid, unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: size, Max: unix.RLIM_INFINITY}, nil))
}

func TestFullDiskStopsOnlyWrites(t *testing.T) {
	t.Parallel()
	const size = 500
	n, w := newNode(t).start(), new(witness)
	Must(ask[api.Image](n, client.Post("images").With(url.Values{"id": {"i"}, "version": {"R02"}}).Uploading(strings.NewReader("firmware"))))
	devices := n.simulate(size)
	Eventually(t, "the rotation is under way", func() bool { return devices.Stats().Certified > 20 })
	n.limitFiles(0)

	_, err := ask[api.Job](n, client.Post("devices", "sim-000001", "rotate"))
	ErrorSays(t, err, "the store cannot be written", "file too large")
	Contains(t, n.get(n.api, "/readyz"), "503", "file too large")
	w.see(devices)
	Contains(t, n.get(n.files, "/firmware/i"), "200 firmware")
	Equal(t, "a CRL", n.get(n.files, Must(url.Parse(w.left[0].CRLDistributionPoints[0])).Path)[:3], "200")
	Equal(t, "devices", n.status().Devices.Total, size)

	n.limitFiles(unix.RLIM_INFINITY)
	Equal(t, "with room again", n.get(n.api, "/readyz"), "200 ok\n")
	n.settle(size)
	n.judge(w, devices)
}
