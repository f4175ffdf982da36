package ordeal

import (
	"flag"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/lamplighter-pki/lamplighter/internal/api"
	"github.com/lamplighter-pki/lamplighter/internal/client"
	"github.com/lamplighter-pki/lamplighter/internal/datadir"
	. "github.com/lamplighter-pki/lamplighter/internal/testkit"
)

var newFixture = flag.String("fixture", "", "write a store of today's format to this `folder` under testdata")

// Each folder in testdata has a backup of a released format, and its throwaway master
// key. None is ever changed or removed.
func TestEveryReleasedFormatOpens(t *testing.T) {
	t.Parallel()
	if *newFixture != "" {
		writeFixture(t, filepath.Join("testdata", *newFixture))
	}
	fixtures := Must(filepath.Glob("testdata/format-*"))
	Contains(t, strings.Join(fixtures, " "), "format-1")
	for _, folder := range fixtures {
		n := newNode(t)
		n.environment = append(n.environment, "LAMPLIGHTER_RETENTION_JOBS=0", "LAMPLIGHTER_RETENTION_CERTIFICATES=0", "LAMPLIGHTER_RETENTION_AUDIT=0")
		Contains(t, n.run("restore", filepath.Join(folder, "backup")), "5 devices", well)
		OK(t, n.dir.Write(datadir.MasterKey, Must(datadir.Dir(folder).Read(datadir.MasterKey))))
		n.start()
		for command, want := range map[string][]string{
			"device show sim-000002":       {"R02", "fixture"},
			"device list":                  {"retired"},
			"cert list --state revoked":    {"sim-000003"},
			"job list --device sim-000002": {"firmware-update", "succeeded"},
			"campaign list":                {"certificate", "draft"},
			"token list":                   {"auditors"},
			"ca show":                      {"Issuing CA 2"},
			"status":                       {"paused"},
			"audit export --format csv":    {"device.retire"},
		} {
			Contains(t, n.run(strings.Fields(command)...), append(want, well)...)
		}
		Contains(t, n.get(n.files, "/firmware/i"), "200 firmware")
	}
}

func writeFixture(t *testing.T, folder string) {
	n := newNode(t).start()
	n.simulate(5)
	n.settle(5)
	Must(ask[api.Image](n, client.Post("images").With(url.Values{"id": {"i"}, "version": {"R02"}}).Uploading(strings.NewReader("firmware"))))
	OK(t, os.Mkdir(folder, 0o755))
	for _, command := range []string{
		"firmware update sim-000002 i --wait", "device update sim-000002 --tags fixture", "ca rollover", "pause", // so that no later run dials anyone
		"cert revoke --device sim-000003 --reason keyCompromise", "device retire sim-000004", "cert rotate sim-000005",
		"campaign create certificate --all", "token create --name auditors --role auditor", "backup " + filepath.Join(folder, "backup"),
	} {
		Contains(t, n.run(strings.Fields(command)...), well)
	}
	OK(t, datadir.Dir(folder).Write(datadir.MasterKey, Must(n.dir.Read(datadir.MasterKey))))
}
