//go:build cgo

package e2e

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/lamplighter-pki/lamplighter/config"
	"github.com/lamplighter-pki/lamplighter/internal/api"
	"github.com/lamplighter-pki/lamplighter/internal/client"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/store"
	. "github.com/lamplighter-pki/lamplighter/internal/testkit"
)

const softHSM = "/usr/lib/softhsm/libsofthsm2.so"

func TestWholeJobWithKeysInAnHSM(t *testing.T) {
	if _, err := os.Stat(softHSM); err != nil {
		Lacks(t, "softhsm2")
	}
	r, tokens := prepare(t, impatient), filepath.Join(t.TempDir(), "tokens")
	OK(t, os.Mkdir(tokens, 0o700))
	OK(t, os.Setenv("SOFTHSM2_CONF", r.file("softhsm2.conf", "directories.tokendir = "+tokens))) // no other test reads it
	Must(Run(t, "softhsm2-util", "--init-token", "--free", "--label", "test", "--pin", "1234", "--so-pin", "5678"))

	r.options.Config.HSM = config.HSM{URI: "pkcs11:module-path=" + softHSM + ";token=test", PIN: "9999"}
	ErrorSays(t, r.start(), "refused the PIN")
	r.options.Config.HSM.PIN = ""
	ErrorSays(t, r.start(), "needs a PIN")
	r.options.Config.HSM.PIN = "1234"
	OK(t, r.start())
	devices := r.certified(10).Devices
	h := r.roll(api.Rollover{Of: "issuer"})
	Equal(t, "where the keys are", []string{h.Roots[0].Key, h.Issuers[1].Key, h.PlatformKeys[0].Key}, []string{"hsm", "hsm", "hsm"})
	Equal(t, "private keys in the store", strings.Count(string(Must(json.Marshal(Must(store.NewTable[json.RawMessage](r.server.Store(), "keys").Read(t.Context()))))), `"sealed"`), 1) // the audit log's
	r.restart()
	old := devices[0].Certificate()
	r.revoke(fleet.SerialOf(old.SerialNumber), fleet.Superseded)
	Eventually(t, "the CRL lists it", func() bool { return r.listed(old) })
	r.rest()

	OK(t, os.Rename(tokens, tokens+".away"))
	job := call[api.Job](r, client.Post("devices", string(devices[1].ID), "firmware", "version"))
	r.awaitJob(devices[1].ID, because(fleet.ReasonCannotSign))
	r.revoke(r.device(devices[2].ID).Certificate.Serial, fleet.Superseded)
	Eventually(t, "issuing has failed", func() bool { return logged(r, "cannot issue") })

	OK(t, os.Rename(tokens+".away", tokens))
	r.pass("the work is done", func() bool {
		return call[api.Job](r, client.Get("jobs", string(job.ID))).State == fleet.Succeeded && r.status().Devices.WithValidCertificate == 10
	})
	Equal(t, "failed jobs", r.status().Jobs[fleet.Failed], 0)

	r.stop()
	r.options.Config.HSM = config.HSM{}
	ErrorSays(t, r.start(), "is in an HSM, and none is configured")
}
