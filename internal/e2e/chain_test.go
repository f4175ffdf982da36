package e2e

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/hex"
	"encoding/pem"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	zx509 "github.com/zmap/zcrypto/x509"
	"github.com/zmap/zlint/v3"
	"github.com/zmap/zlint/v3/lint"

	"github.com/lamplighter-pki/lamplighter/config"
	"github.com/lamplighter-pki/lamplighter/internal/api"
	"github.com/lamplighter-pki/lamplighter/internal/client"
	"github.com/lamplighter-pki/lamplighter/internal/datadir"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	. "github.com/lamplighter-pki/lamplighter/internal/testkit"
)

func certificatesIn(text string) (chain []*x509.Certificate) {
	for block, rest := pem.Decode([]byte(text)); block != nil; block, rest = pem.Decode(rest) {
		chain = append(chain, Must(x509.ParseCertificate(block.Bytes)))
	}
	return chain
}

func (r *rig) file(name, content string) string {
	path := filepath.Join(r.TempDir(), name)
	OK(r, os.WriteFile(path, []byte(content), 0o600))
	return path
}

var rfc5280 = Must(lint.GlobalRegistry().Filter(lint.FilterOptions{IncludeSources: lint.SourceList{lint.RFC5280, lint.RFC5480}}))

func passesLints(t *testing.T, what string, results *zlint.ResultSet) {
	t.Helper()
	passed := 0
	for name, result := range results.Results {
		if result.Status >= lint.Error {
			t.Errorf("%s: %s %s", what, name, result.Details)
		} else if result.Status == lint.Pass {
			passed++
		}
	}
	if passed == 0 {
		t.Errorf("%s: no lint applied", what)
	}
}

func lintChain(t *testing.T, text string) {
	t.Helper()
	for _, c := range certificatesIn(text) {
		passesLints(t, c.Subject.CommonName, zlint.LintCertificateEx(Must(zx509.ParseCertificate(c.Raw)), rfc5280))
	}
}

func withNames(c *config.Config) {
	p := config.DefaultProfile()
	p.DNSNames, p.URIs = []string{"{id}.lights.example"}, []string{"urn:example:device:{id}"}
	c.Profiles["named"] = p
}

// chains downloads the certificates of devices with awkward ids, names and keys.
func (r *rig) chains() map[fleet.DeviceID]string {
	rsaKey := Must(fleet.PublicKeyOf(Must(rsa.GenerateKey(rand.Reader, 2048)).Public())).Base64()
	chains := map[fleet.DeviceID]string{}
	for id, fields := range map[fleet.DeviceID]api.DeviceFields{
		"SSLD_000-00-01": {}, "straße/7,O=x": {}, "pole-7": {Profile: new("named")}, "rsa": {TLSPublicKey: &rsaKey},
	} {
		p := r.stranger(id).add(fields)
		p.register(1)
		chains[id] = p.next().download().body
	}
	return chains
}

func TestDownloadedChainPassesRFC5280Lints(t *testing.T) {
	r := start(t, withNames)
	lintChain(t, string(Must(r.dir.Read(datadir.Root))))
	for id, text := range r.chains() {
		lintChain(t, text)
		chain := certificatesIn(text)
		Equal(t, "certificates in the file", len(chain), 2)
		Equal(t, "common name", chain[0].Subject.CommonName, string(id))
		_, isRSA := chain[0].PublicKey.(*rsa.PublicKey)
		Equal(t, "certifies the TLS key", isRSA, id == "rsa")
		if id == "pole-7" {
			Equal(t, "names", []string{chain[0].DNSNames[0], chain[0].URIs[0].String()}, []string{"pole-7.lights.example", "urn:example:device:pole-7"})
		}
	}
}

func TestOpenSSLAcceptsDownloadedChain(t *testing.T) {
	r := start(t, withNames)
	for id, text := range r.chains() {
		chain := r.file("chain.pem", text)
		for _, purpose := range []string{"sslserver", "sslclient"} {
			out, err := Run(t, "openssl", "verify", "-x509_strict", "-purpose", purpose, "-CAfile", r.dir.Path(datadir.Root), "-untrusted", chain, chain)
			if err != nil {
				t.Errorf("%s as %s: %s", id, purpose, out)
			}
		}
	}
}

func TestProfileChoosesTheFile(t *testing.T) {
	p := start(t, func(c *config.Config) { c.Profiles["default"].Content, c.Profiles["default"].Encoding = "leaf", "der" }).puppet("d", 1)
	file := p.next().download()
	Equal(t, "type", file.header.Get("Content-Type"), "application/pkix-cert")
	if !p.key.PublicKey.Equal(Must(x509.ParseCertificate([]byte(file.body))).PublicKey) {
		t.Error("the certificate is for another key")
	}
}

func TestIDThatMakesNoDNSNameShowsWhy(t *testing.T) {
	r := start(t, withNames)
	p := r.stranger("SSLD_1")
	p.add(api.DeviceFields{Profile: new("named"), UID: new(hex.EncodeToString(p.uid[:])), Sequence: new(1)})
	Eventually(t, "the scheduler has tried", func() bool { return r.device(p.id).Trouble != nil })
	Contains(t, r.device(p.id).Trouble.Detail, `"SSLD_1.lights.example" is not a DNS name`)

	r.update(p.id, api.DeviceChange{DeviceFields: api.DeviceFields{Profile: new("default")}})
	p.comply()
}

func (r *rig) update(id fleet.DeviceID, change api.DeviceChange) api.Device {
	return call[api.Device](r, client.Request{Method: "PATCH", Path: []string{"devices", string(id)}, JSON: change})
}

func TestIssuerNearItsEndShortensThenRefuses(t *testing.T) {
	r := start(t, func(c *config.Config) { c.CA.RootLifetime, c.CA.IssuerLifetime = 400*day, 400*day })
	Equal(t, "alerts", len(r.status().Alerts), 0)
	r.clock.Advance(200 * day)
	r.puppet("d", 1).comply()
	Equal(t, "end", r.device("d").Certificate.NotAfter, r.status().CA.NotAfter)

	r.clock.Advance(190 * day)
	Eventually(t, "the renewal is refused", func() bool { return r.device("d").Trouble != nil })
	ErrorSays(t, r.refusal(client.Post("devices", "d", "rotate")), "expires too soon")
	Contains(t, fmt.Sprint(r.status().Alerts), "the issuing CA ends on")
}
