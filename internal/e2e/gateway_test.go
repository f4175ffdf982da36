package e2e

import (
	"crypto"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/lamplighter-pki/lamplighter/ca"
	"github.com/lamplighter-pki/lamplighter/internal/api"
	"github.com/lamplighter-pki/lamplighter/internal/client"
	"github.com/lamplighter-pki/lamplighter/internal/datadir"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/pemfile"
	. "github.com/lamplighter-pki/lamplighter/internal/testkit"
)

// corporate is a CA of the utility's own.
func corporate() *ca.Authority {
	return Must(ca.NewRoot(pkix.Name{CommonName: "Corporate Root"}, Key(), time.Now(), 20*365*day))
}

func identity(by *ca.Authority, name string) tls.Certificate {
	key := Key()
	leaf := Must(by.Sign(ca.Request{
		PublicKey: key.Public(), Subject: pkix.Name{CommonName: name}, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth},
		Now: time.Now(), Backdate: time.Hour, Lifetime: 365 * day,
	}))
	return tls.Certificate{Certificate: [][]byte{leaf.Raw}, PrivateKey: key, Leaf: leaf}
}

func privatePEM(key crypto.PrivateKey) string {
	return string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: Must(x509.MarshalPKCS8PrivateKey(key))}))
}

// through starts a service that reaches its devices through the GXF at url.
func through(t *testing.T, url, serverCA string, own tls.Certificate) *rig {
	r := prepare(t, quickPolls)
	g := &r.options.Config.GXF
	g.URL, g.CA = url, r.file("ca.pem", serverCA)
	g.Certificate, g.Key = r.file("own.pem", string(pemfile.Certificates(own.Leaf))), r.file("own.key", privatePEM(own.PrivateKey))
	OK(t, r.start())
	return r
}

func (r *rig) addBehindGXF(id fleet.DeviceID, key string) {
	call[api.Device](r, client.Post("devices").Sending(api.NewDevice{ID: string(id), DeviceFields: api.DeviceFields{PublicKey: &key, Transport: new("gxf")}}))
}

func TestOneLamplighterRotatesThroughAnother(t *testing.T) {
	organisations := corporate()
	standIn := prepare(t)
	standIn.options.Config.SOAP.ClientCA = standIn.file("clients.pem", string(pemfile.Certificates(organisations.Certificate())))
	OK(t, standIn.start())
	devices := standIn.certified(10).Devices
	standIn.image("id=F&version=R02")

	r := through(t, standIn.server.APIURL(), string(Must(standIn.dir.Read(datadir.Root))), identity(organisations, "north"))
	for _, d := range devices {
		r.addBehindGXF(d.ID, standIn.update(d.ID, api.DeviceChange{DeviceFields: api.DeviceFields{Organisation: new("north")}}).PublicKey)
	}
	for _, d := range devices {
		job := r.awaitJob(d.ID, ended)
		Equal(t, "level", job.Evidence.Level, fleet.Downloaded)
		Eventually(t, "the device holds our certificate", func() bool { return fleet.SerialOf(d.Certificate().SerialNumber) == job.Serial })
	}

	r.image("id=F&version=R02")
	Equal(t, "firmware, proved by polling", r.finish(updateFirmware(devices[0].ID, "F")).Evidence.Level, fleet.Verified)

	r.addBehindGXF("unknown-there", r.device(devices[0].ID).PublicKey)
	job := r.awaitJob("unknown-there", ended)
	Equal(t, "reason", job.Reason, fleet.ReasonGatewayFault)
	Contains(t, job.Detail, "201 UNKNOWN_DEVICE")
}

func TestDeviceCertificateNeverPassesForAnOrganisation(t *testing.T) {
	organisations := corporate()
	r := start(t)
	p := r.puppet("north", 1) // named like the organisation
	o := p.next()
	ours := tls.Certificate{PrivateKey: p.key}
	for _, c := range certificatesIn(o.download().body) {
		ours.Certificate = append(ours.Certificate, c.Raw)
	}
	o.reply(nil)
	imported := identity(organisations, "south")
	r.stranger("d").add(api.DeviceFields{Organisation: new("east"), Certificate: new(string(pemfile.Certificates(imported.Leaf)))})

	// The worst case: the operator trusts our own root for callers too.
	root := Must(r.dir.Read(datadir.Root))
	r.options.Config.SOAP.ClientCA = r.file("clients.pem", string(root)+string(pemfile.Certificates(organisations.Certificate())))
	r.restart()
	call := func(own tls.Certificate, organisation string) string {
		roots := Must(pemfile.Pool(r.dir.Path(datadir.Root)))
		caller := http.Client{Transport: &http.Transport{DisableKeepAlives: true, TLSClientConfig: &tls.Config{
			RootCAs: roots, GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &own, nil },
		}}}
		body := strings.Replace(pollFor("GetFirmwareVersion", "d", "x"), "north", organisation, 1)
		answer := Must(caller.Post(r.soapURL(body), "text/xml", strings.NewReader(body)))
		defer answer.Body.Close()
		return string(Must(io.ReadAll(answer.Body)))
	}
	Contains(t, call(ours, "north"), "UNAUTHORIZED", "device&#39;s certificate")
	Contains(t, call(imported, "south"), "UNAUTHORIZED", "device&#39;s certificate")
	Contains(t, call(identity(corporate(), "east"), "east"), "UNAUTHORIZED", "not valid")
	Contains(t, call(identity(organisations, "west"), "east"), "UNAUTHORIZED", "cannot act for")
	Contains(t, call(identity(organisations, "west"), "west"), "UNAUTHORIZED", "does not own")
	Contains(t, call(identity(organisations, "east"), "east"), "NOT FOUND")
}

// A quirkyGXF does what real GXF does and our server does not: its ids end in a
// UUID, it hands a result out once, and it nests a version without a Description.
type quirkyGXF struct {
	mu       sync.Mutex
	received []string
	// results are by correlation id, and hold keeps them back.
	results  map[string]string
	hold     bool
	dropNext bool
	next     string
}

func (g *quirkyGXF) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body := response{body: string(Must(io.ReadAll(r.Body)))}
	m := regexp.MustCompile(`<ns2:(\w+?)(Async)?Request xmlns:ns2="([^"]+)"`).FindStringSubmatch(body.body)
	g.mu.Lock()
	defer g.mu.Unlock()
	g.received = append(g.received, body.body)
	reply := func(suffix, content string) {
		fmt.Fprint(w, message("", m[1]+suffix, content))
	}
	if m[2] == "" {
		id := fmt.Sprintf("north|||d|||20300101000000000|||1b4e28ba-2fa1-11d2-883f-%012d", len(g.results))
		g.results[id] = g.next
		reply("AsyncResponse", "<AsyncResponse><c:CorrelationUid>"+id+"</c:CorrelationUid><c:DeviceId>d</c:DeviceId></AsyncResponse>")
		return
	}
	id := body.field("CorrelationUid")
	result := g.results[id]
	if g.hold || result == "" {
		reply("Response", "<Result>NOT FOUND</Result>")
		return
	}
	g.results[id] = ""
	switch {
	case g.dropNext:
		g.dropNext = false
		panic(http.ErrAbortHandler)
	case strings.HasPrefix(result, "Device reports"):
		w.WriteHeader(http.StatusInternalServerError)
		fmt.Fprintf(w, `<e:Envelope xmlns:e="http://schemas.xmlsoap.org/soap/envelope/"><e:Body><e:Fault><faultstring>x</faultstring><detail>`+
			`<TechnicalFault xmlns="%scommon/2014/10"><Message>%s</Message></TechnicalFault></detail></e:Fault></e:Body></e:Envelope>`, schemas, result)
	default:
		reply("Response", result)
	}
}

func (g *quirkyGXF) with(change func()) {
	g.mu.Lock()
	defer g.mu.Unlock()
	change()
}

func (g *quirkyGXF) requests() (n int) {
	g.with(func() { n = len(g.results) })
	return n
}

const nestedVersions = "<Result>OK</Result>" +
	"<FirmwareVersion><FirmwareModuleType>SECURITY</FirmwareModuleType><Version>S9</Version></FirmwareVersion>" +
	"<FirmwareVersion><FirmwareModuleType>FUNCTIONAL</FirmwareModuleType><Version>R07</Version></FirmwareVersion>"

// behindQuirks returns a service with one device behind a quirkyGXF, its first rotation done.
func behindQuirks(t *testing.T) (*rig, *quirkyGXF) {
	g := &quirkyGXF{results: map[string]string{}, next: nestedVersions}
	gxf := httptest.NewUnstartedServer(g)
	gxf.TLS = &tls.Config{ClientAuth: tls.RequireAnyClientCert}
	gxf.StartTLS()
	t.Cleanup(gxf.Close)
	r := through(t, gxf.URL, string(pemfile.Certificates(gxf.Certificate())), identity(corporate(), "north"))
	r.addBehindGXF("d", r.stranger("d").publicKey())
	job := r.awaitJob("d", in(fleet.Waiting))
	call[api.Job](r, client.Post("jobs", string(job.ID), "cancel"))
	return r, g
}

func readVersion() client.Request { return client.Post("devices", "d", "firmware", "version") }

func TestUUIDCorrelationIDSurvivesARestart(t *testing.T) {
	r, g := behindQuirks(t)
	g.with(func() { g.hold = true })
	call[api.Job](r, readVersion())
	Contains(t, r.awaitJob("d", because(fleet.ReasonPending)).Detail, "1b4e28ba")
	before := g.requests()
	r.restart()
	g.with(func() { g.hold = false })
	Equal(t, "the nested version", r.awaitJob("d", ended).Version, "R07")
	Equal(t, "requests since the restart", g.requests(), before)
}

func TestResultLostAfterItWasHandedOutIsAskedForAnew(t *testing.T) {
	r, g := behindQuirks(t)
	g.with(func() { g.dropNext = true })
	call[api.Job](r, readVersion())
	Eventually(t, "the result is handed out and lost", func() (lost bool) {
		g.with(func() { lost = !g.dropNext })
		return lost
	})
	r.clock.Advance(15 * time.Minute)
	job := r.awaitJob("d", ended)
	Equal(t, "version and attempts", []string{job.Version, fmt.Sprint(job.Attempts)}, []string{"R07", "2"})
}

func TestFaultsBecomeReasons(t *testing.T) {
	r, g := behindQuirks(t)
	for result, want := range map[string]fleet.Reason{
		"Device reports failure": fleet.ReasonFailure, "Device reports rejected": fleet.ReasonRejected, "<Result>NOT OK</Result>": fleet.ReasonFailure,
		"<Result>OK</Result>": fleet.ReasonBadAnswer,
	} {
		g.with(func() { g.next = result })
		id := call[api.Job](r, readVersion()).ID
		r.awaitJob("d", because(want))
		_ = r.refusal(client.Post("jobs", string(id), "cancel")) // it may have failed already
	}
}

func TestTransportRequestsValidate(t *testing.T) {
	r, g := behindQuirks(t)
	r.image("id=TSTMAN/F&version=R07")
	r.finish(updateFirmware("d", "TSTMAN/F"))
	r.finish(client.Post("devices", "d", "firmware", "switch").Sending(api.FirmwareSwitch{Version: "R07"}))
	r.stop()
	for _, operation := range []string{"UpdateDeviceSslCertification", "UpdateFirmware", "SwitchFirmware", "GetFirmwareVersion"} {
		Contains(t, strings.Join(g.received, ""), operation+"Request", operation+"AsyncRequest")
	}
	for _, request := range g.received {
		r.validate(request)
	}
}
