package e2e

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"io/fs"
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/lamplighter-pki/lamplighter/ca"
	"github.com/lamplighter-pki/lamplighter/config"
	"github.com/lamplighter-pki/lamplighter/internal/datadir"
	"github.com/lamplighter-pki/lamplighter/internal/server"
	. "github.com/lamplighter-pki/lamplighter/internal/testkit"
	"github.com/lamplighter-pki/lamplighter/oslp"
)

func TestFirstStartFillsTheFolderAndKeepsSecretsOutOfTheStore(t *testing.T) {
	r, key := prepare(t, onFile), Key()
	r.options.Config.PlatformKey = r.file("platform.der", string(Must(x509.MarshalPKCS8PrivateKey(key))))
	OK(t, r.start())
	for file, mode := range map[datadir.File]fs.FileMode{
		datadir.MasterKey: 0o600, datadir.AdminToken: 0o600, datadir.Store: 0o600, datadir.Root: 0o644, datadir.PlatformKey: 0o644,
	} {
		Equal(t, "mode of "+string(file), Must(os.Stat(r.dir.Path(file))).Mode(), mode)
	}
	p := r.puppet("d", 1)
	if !key.PublicKey.Equal(p.platformKey()) {
		t.Error("the platform key was not taken over")
	}
	p.comply()
	stored := Must(r.dir.Read(datadir.Store))
	if bytes.Contains(stored, []byte(r.adminToken())) || logged(r, r.adminToken()) {
		t.Error("the token is stored or logged")
	}

	root := Must(r.dir.Read(datadir.Root))
	r.restart()
	Equal(t, "root", Must(r.dir.Read(datadir.Root)), root)

	r.stop()
	r.options.Config.PlatformKey = r.file("other.der", string(Must(x509.MarshalPKCS8PrivateKey(Key()))))
	ErrorSays(t, r.start(), "not the platform key that devices already use")
}

func TestSecondServeSaysSo(t *testing.T) {
	r := start(t, onFile)
	_, err := server.Open(t.Context(), r.options)
	ErrorSays(t, err, "in use by another process")
	r.status() // and the first is none the worse
}

func TestDamagedFolderNeverGetsANewCA(t *testing.T) {
	for want, damage := range map[string]func(datadir.Dir) error{
		"has had a CA":           func(d datadir.Dir) error { return os.Remove(d.Path(datadir.Store)) },
		"missing or empty":       func(d datadir.Dir) error { return os.Truncate(d.Path(datadir.Store), 0) },
		"reading the master key": func(d datadir.Dir) error { return os.Remove(d.Path(datadir.MasterKey)) },
		"wrong master key":       func(d datadir.Dir) error { return d.Write(datadir.MasterKey, Must(ca.NewMasterKey()).Export()) },
	} {
		r := start(t, onFile)
		r.stop()
		root := Must(r.dir.Read(datadir.Root))
		OK(t, damage(r.dir))
		ErrorSays(t, r.start(), want)
		Equal(t, "root", Must(r.dir.Read(datadir.Root)), root)
	}
}

func TestOwnTLSCertificateComesFromTheCAAndRenewsItself(t *testing.T) {
	r := start(t, onFile, func(c *config.Config) { c.FilesTLS, c.TLS.Names = anyPort, []string{"files.example"} })
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(Must(r.dir.Read(datadir.Root)))
	presented := func() string {
		conn, err := tls.Dial("tcp", r.server.FilesTLSAddress(), &tls.Config{RootCAs: roots, ServerName: "files.example", Time: r.clock.Now})
		OK(t, err)
		defer conn.Close()
		return conn.ConnectionState().PeerCertificates[0].SerialNumber.String()
	}
	first := presented()
	r.clock.Advance(16 * day)
	Eventually(t, "it is renewed", func() bool { return presented() != first })
}

func TestOnlyHealthChecksAreOpen(t *testing.T) {
	r := start(t, onFile)
	for path, want := range map[string]int{
		"/healthz": 200, "/readyz": 200, "/metrics": 401, "/api/v1/status": 401, "/api/v1/openapi.json": 401, "/api/v1/none": 401,
	} {
		got := r.send(http.MethodGet, r.server.APIURL()+path, "", "Authorization", "Bearer "+strings.ToUpper(r.adminToken()))
		Equal(t, path, got.status, want)
	}
}

func TestForgottenPlatformKeyCanStillBeTakenOver(t *testing.T) {
	p, key := start(t, onFile).puppet("d", 1), Key()
	p.next().reply(nil)
	p.report(2, oslp.Event_SECURITY_EVENTS_OSLP_VERIFICATION_FAILED, "")
	p.options.Config.PlatformKey = p.file("key.der", string(Must(x509.MarshalPKCS8PrivateKey(key))))
	p.restart()
	if !key.PublicKey.Equal(p.platformKey()) {
		t.Error("the key was not taken over")
	}
}
