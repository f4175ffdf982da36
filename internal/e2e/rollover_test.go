package e2e

import (
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/base64"
	"encoding/pem"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/crypto/ocsp"

	"github.com/lamplighter-pki/lamplighter/ca"
	"github.com/lamplighter-pki/lamplighter/config"
	"github.com/lamplighter-pki/lamplighter/internal/api"
	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/client"
	"github.com/lamplighter-pki/lamplighter/internal/datadir"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/keyring"
	"github.com/lamplighter-pki/lamplighter/internal/pemfile"
	"github.com/lamplighter-pki/lamplighter/internal/sim"
	"github.com/lamplighter-pki/lamplighter/internal/store/postgres/pgtest"
	. "github.com/lamplighter-pki/lamplighter/internal/testkit"
	"github.com/lamplighter-pki/lamplighter/oslp"
)

func (r *rig) hierarchy() api.Hierarchy { return call[api.Hierarchy](r, client.Get("ca")) }

func (r *rig) roll(request api.Rollover) api.Hierarchy {
	r.Helper()
	return call[api.Hierarchy](r, client.Post("ca", "rollover").Sending(request))
}

// pass lets time go by, in steps that no lease outlasts, until done.
func (r *rig) pass(what string, done func() bool) {
	r.Helper()
	Eventually(r, what, func() bool {
		r.clock.Advance(time.Minute)
		return done()
	})
}

// impatient makes pauses short beside the steps of pass.
func impatient(c *config.Config) {
	c.Jobs.RetryMin, c.Jobs.RetryMax, c.Devices.Timeout, c.Profiles["default"].Probation = time.Second, time.Minute, 10*time.Minute, 2*time.Minute
	c.Jobs.EvidenceTimeout = 7 * day // simulated devices work in real time
}

func (r *rig) chainHolds(d *sim.Device, roots ...*x509.Certificate) error {
	options := x509.VerifyOptions{Roots: x509.NewCertPool(), Intermediates: x509.NewCertPool(), CurrentTime: r.clock.Now()}
	chain, _ := d.Trust()
	for _, c := range chain {
		options.Intermediates.AddCert(c)
	}
	for _, c := range roots {
		options.Roots.AddCert(c)
	}
	_, err := d.Certificate().Verify(options)
	return err
}

func (r *rig) roots() []*x509.Certificate {
	return certificatesIn(string(Must(r.dir.Read(datadir.Root))))
}

func TestThreeRolloversStrandNoDevice(t *testing.T) {
	const size, away = 100, 10
	r := start(t, impatient, func(c *config.Config) { c.Profiles["default"].TakesCAFile = true })
	simulated := r.certified(size)
	devices, firstRoot := simulated.Devices, r.roots()[0]
	for i, d := range devices[:3*away] {
		d.SetTrouble(map[bool]sim.Trouble{true: sim.Offline, false: sim.Lossy}[i < away])
	}

	r.roll(api.Rollover{Of: "issuer"})
	r.finish(client.Post("devices", string(devices[size-1].ID), "rotate"))
	r.roll(api.Rollover{Of: "root"})
	r.roll(api.Rollover{Of: "platform-key"})
	r.restart()
	r.pass("all who can be reached have moved", func() bool {
		h := r.hierarchy()
		return h.Roots[0].Devices == away && h.WithoutBundle == away && h.PlatformKeys[0].Devices == away && h.Roots[1].Devices == size-away && !simulated.Busy()
	})
	for range 2 { // the first notes that a key is unused, and the second would retire it
		r.clock.Advance(time.Hour)
		Must(r.server.Services().Rollover.Tend(t.Context()))
	}
	h := r.hierarchy()
	Equal(t, "while some depend on them", []keyring.State{h.Roots[0].State, h.Issuers[0].State, h.PlatformKeys[0].State}, []keyring.State{"old", "old", "old"})
	for _, d := range devices { // a relying party that has only the first root is none the worse
		OK(t, r.chainHolds(d, firstRoot))
	}
	chain, _ := devices[size-1].Trust()
	lintChain(t, string(pemfile.Certificates(append(chain, r.roots()...)...)))

	for _, d := range devices[:away] {
		d.SetTrouble(sim.Lossy)
		d.Register()
	}
	r.pass("the old keys are retired", func() bool {
		h := r.hierarchy()
		return h.Roots[0].State == keyring.Retired && h.PlatformKeys[0].State == keyring.Retired && len(r.roots()) == 1 && !simulated.Busy()
	})
	for _, d := range devices {
		d.SetTrouble(sim.Healthy)
		_, roots := d.Trust()
		Equal(t, "its first root", roots[0].Raw, r.roots()[0].Raw)
		OK(t, r.chainHolds(d, r.roots()...))
		job := call[api.Job](r, client.Post("devices", string(d.ID), "firmware", "version"))
		r.pass("it answers", func() bool { return call[api.Job](r, client.Get("jobs", string(job.ID))).State == fleet.Succeeded })
	}
}

func TestLostResponseToANewPlatformKeyIsSettledByTryingBoth(t *testing.T) {
	r := start(t)
	d := r.certified(1).Devices[0]
	r.roll(api.Rollover{Of: "platform-key", Staged: true})
	d.SetTrouble(sim.Lossy)
	r.finish(client.Post("devices", string(d.ID), "firmware", "version")) // so that the next response is the lost one
	Equal(t, "requests", d.Requests(), 2)

	call[api.Job](r, client.Post("devices", string(d.ID), "platform-key"))
	r.awaitJob(d.ID, because(fleet.ReasonNoAnswer))
	Equal(t, "proved so far", r.device(d.ID).PlatformKey, 0)
	r.clock.Advance(10 * time.Minute)
	Equal(t, "level", r.awaitJob(d.ID, ended).Evidence.Level, fleet.Verified)
	Equal(t, "proved", r.device(d.ID).PlatformKey, 1)
}

func TestForeignPlatformKeyNeedsAnAdminsHandOver(t *testing.T) {
	p := start(t).owned("d", "north")
	foreign := Must(x509.MarshalPKIXPublicKey(Key().Public()))
	soap := func(key string) response {
		return p.soap(forDevice("SetDeviceVerificationKey", "d", "<VerificationKey>"+key+"</VerificationKey>"))
	}
	Contains(t, soap(base64.StdEncoding.EncodeToString(foreign)).body, "do not hold the private half")
	body := fmt.Sprintf(`{"key":%q,"hand_over":true}`, base64.StdEncoding.EncodeToString(foreign))
	Equal(t, "as an operator", p.as(p.token("o", auth.RoleOperator, ""), "POST", "/api/v1/devices/d/platform-key", body).status, 403)

	ours := p.hierarchy().PlatformKeys[0].PublicKey
	poll := pollFor("SetDeviceVerificationKey", "d", soap(ours).field("CorrelationUid"))
	o := p.next()
	Equal(t, "chunk", string(o.message.GetSetDeviceVerificationKeyRequest().GetCertificateChunk()), ours)
	o.answer(oslp.Status_OK)
	Equal(t, "result", p.result(poll).field("Result"), "OK")

	p.asAdmin("POST", "/api/v1/devices/d/platform-key", body)
	p.next().answer(oslp.Status_OK)
	p.awaitJob("d", in(fleet.Succeeded))
	Equal(t, "standing", p.device("d").Standing, fleet.Retired)
	Equal(t, "its certificate", every[api.Certificate](p.rig, "certificates", nil)[0].State, fleet.CertificateCurrent)
}

func TestIssuerRollsOverInTimeAndTheOldOneStillAnswers(t *testing.T) {
	p := start(t, func(c *config.Config) { c.CA.IssuerLifetime = 600 * day }).puppet("d", 1)
	old := p.chain(p.comply().Serial)
	ErrorSays(t, p.refusal(client.Post("devices", "d", "trust-bundle")), "would take a CA file for their own")
	p.clock.Advance(150 * day)
	Eventually(t, "there is a new issuer", func() bool { return len(p.hierarchy().Issuers) == 2 })
	Equal(t, "OCSP", p.ocspOf(old[0], old[1]).Status, ocsp.Good)
	p.revoke(fleet.SerialOf(old[0].SerialNumber), fleet.Superseded)
	Eventually(t, "its CRL lists it", func() bool { return p.listed(old[0]) })
	Equal(t, "the next issuer", p.chain(p.comply().Serial)[1].Subject.CommonName, "Lamplighter Issuing CA 2")
	Equal(t, "issuers", len(p.hierarchy().Issuers), 2)
}

func TestCompromisedIssuerIsRevokedAndItsCertificatesReplaced(t *testing.T) {
	r := start(t, impatient)
	d := r.certified(3).Devices[0]
	old, _ := d.Trust()
	leaf := d.Certificate()
	r.roll(api.Rollover{Of: "issuer"}) // the devices stay under the one before
	call[api.Status](r, client.Post("sending", "pause").Sending(api.Brake{}))
	r.roll(api.Rollover{Of: "issuer", Compromised: true})
	Equal(t, "valid certificates", r.status().Devices.WithValidCertificate, 0)
	Contains(t, r.metrics(), `lamplighter_devices{standing="valid"} 0`)
	call[api.Status](r, client.Post("sending", "resume").Sending(api.Brake{}))
	Equal(t, "OCSP of a device", r.ocspOf(leaf, old[0]).RevocationReason, ocsp.CACompromise)
	Equal(t, "OCSP", r.ocspOf(old[0], r.roots()[0]).RevocationReason, ocsp.CACompromise)
	r.pass("the root lists it, and no device has it", func() bool { return r.listed(old[0]) && r.hierarchy().Issuers[0].Devices == 0 })
	r.pass("all are replaced", func() bool {
		return r.hierarchy().Issuers[2].Devices == 3 && r.status().Devices.WithValidCertificate == 3
	})
}

func importCA(key string, certificates ...*x509.Certificate) client.Request {
	return client.Post("ca", "import").Sending(api.CAImport{Certificates: string(pemfile.Certificates(certificates...)), Key: key})
}

func TestIssuingCAUnderACorporateRoot(t *testing.T) {
	r, folder := start(t), t.TempDir()
	in := func(name string) string { return filepath.Join(folder, name) }
	response := Must(r.api.Open(t.Context(), client.Post("ca", "csr")))
	OK(t, os.WriteFile(in("csr"), Must(io.ReadAll(response.Body)), 0o600))
	OK(t, response.Body.Close())
	for _, command := range []string{
		"req -x509 -newkey rsa:2048 -nodes -subj /CN=Corporate -days 4000 -addext keyUsage=critical,keyCertSign,cRLSign -keyout " + in("key") + " -out " + in("root"),
		"x509 -req -copy_extensions copyall -days 2000 -in " + in("csr") + " -CA " + in("root") + " -CAkey " + in("key") + " -out " + in("issuer"),
	} {
		if out, err := Run(t, "openssl", strings.Fields(command)...); err != nil {
			t.Fatal(out)
		}
	}
	root, issuer := certificatesIn(string(Must(os.ReadFile(in("root")))))[0], certificatesIn(string(Must(os.ReadFile(in("issuer")))))[0]
	ErrorSays(t, r.refusal(importCA("", issuer)), "is missing")
	call[api.Hierarchy](r, importCA("", root, issuer))
	Eventually(t, "the unused root is gone", func() bool { return len(r.roots()) == 1 && r.roots()[0].Equal(root) })
	OK(t, r.chainHolds(r.certified(1).Devices[0], root))
	ErrorSays(t, r.refusal(client.Post("ca", "rollover").Sending(api.Rollover{Of: "issuer"})), "not on this server")
}

func TestBadCAImportsChangeNothing(t *testing.T) {
	r, root, key := start(t), corporate(), Key()
	issue := func(now time.Time, lifetime time.Duration) *x509.Certificate {
		return Must(root.NewIssuer(pkix.Name{CommonName: "Theirs"}, key, now, lifetime, ca.Links{})).Certificate()
	}
	good, before := issue(time.Now(), 2000*day), r.hierarchy()
	leaf := identity(root, "leaf")
	for want, request := range map[string]client.Request{
		"none of the certificates matches": importCA(privatePEM(Key()), good, root.Certificate()),
		"expired on":                       importCA(privatePEM(key), issue(time.Now().Add(-2*day), day), root.Certificate()),
		"is missing":                       importCA(privatePEM(key), good, corporate().Certificate()),
		"not a private key":                importCA("junk", good, root.Certificate()),
		"\"CN=leaf\"":                      importCA(privatePEM(leaf.PrivateKey), leaf.Leaf, root.Certificate()),
	} {
		ErrorSays(t, r.refusal(request), want)
	}
	Equal(t, "hierarchy", r.hierarchy(), before)
	call[api.Hierarchy](r, importCA(privatePEM(key), good, root.Certificate()))
	OK(t, r.chainHolds(r.certified(1).Devices[0], root.Certificate()))
}

func TestRootKeyGoesIntoTheSafeAndComesBack(t *testing.T) {
	r := start(t)
	const password = "correct horse battery"
	copied := call[api.RootKey](r, client.Post("ca", "root-key", "export").Sending(api.RootKey{Password: password}))
	block, _ := pem.Decode([]byte(copied.Key))
	Equal(t, "form", block.Type, "ENCRYPTED PRIVATE KEY")
	ErrorSays(t, r.refusal(client.Post("ca", "root-key", "remove").Sending(api.RootKey{Key: copied.Key, Password: "wrong"})), "not a copy")
	copied.Password = password
	Equal(t, "the key", call[api.Hierarchy](r, client.Post("ca", "root-key", "remove").Sending(copied)).Roots[0].Key, "elsewhere")
	r.restart()
	r.certified(1)
	ErrorSays(t, r.refusal(client.Post("ca", "rollover").Sending(api.Rollover{Of: "root"})), "not on this server")

	call[api.Hierarchy](r, importCA(privatePEM(Must(pemfile.PrivateKey([]byte(copied.Key), password))), r.roots()...))
	Equal(t, "roots", len(r.roll(api.Rollover{Of: "root"}).Roots), 2)
}

func TestDeviceInDoubtCanRegisterUnderEitherKey(t *testing.T) {
	for _, tookIt := range []bool{false, true} {
		p := start(t).puppet("d", 1)
		p.comply()
		p.trusts = p.platformKey()
		next := p.roll(api.Rollover{Of: "platform-key", Staged: true}).PlatformKeys[1].PublicKey
		call[api.Job](p.rig, client.Post("devices", "d", "platform-key"))
		p.next().reply(nil)
		p.awaitJob("d", because(fleet.ReasonNoAnswer))
		if tookIt {
			p.trusts = Must(oslp.ParsePublicKey(Must(base64.StdEncoding.DecodeString(next))))
		}
		challenge, err := p.call(50, p.registration(1))
		if err != nil { // under the other key
			challenge = Must(p.call(50, p.registration(1)))
		}
		Must(p.call(51, confirmation(challenge)))
		p.next().reply(nil) // which it can verify too
	}
}

func TestAnotherNodeServesWhatANewCAHasJustSigned(t *testing.T) {
	database := pgtest.URL(t)
	first := start(t, func(c *config.Config) { c.Store = database })
	second := prepare(t, func(c *config.Config) { c.Store = database })
	second.options.Poll = time.Hour // so that it never looks by itself
	OK(t, second.dir.Write(datadir.MasterKey, Must(first.dir.Read(datadir.MasterKey))))
	OK(t, second.dir.Write(datadir.AdminToken, Must(first.dir.Read(datadir.AdminToken))))
	OK(t, second.start())
	second.metrics() // by when its loops have had their one step

	first.roll(api.Rollover{Of: "issuer"})
	path := first.puppet("d", 1).next().message.GetUpdateDeviceSslCertificationRequest().GetCertificateUrl()
	Equal(t, "the leaf and its CA", len(certificatesIn(second.send(http.MethodGet, "http://"+second.server.Domain()+path, "").body)), 2)
}
