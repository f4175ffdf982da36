package e2e

import (
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"fmt"
	"math/big"
	"net/http"
	"net/url"
	"slices"
	"testing"
	"time"

	zx509 "github.com/zmap/zcrypto/x509"
	"github.com/zmap/zlint/v3"
	"golang.org/x/crypto/ocsp"

	"github.com/lamplighter-pki/lamplighter/config"
	"github.com/lamplighter-pki/lamplighter/internal/api"
	"github.com/lamplighter-pki/lamplighter/internal/client"
	"github.com/lamplighter-pki/lamplighter/internal/datadir"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/pemfile"
	. "github.com/lamplighter-pki/lamplighter/internal/testkit"
)

func (r *rig) chain(serial fleet.Serial) []*x509.Certificate {
	return certificatesIn(call[api.Certificate](r, client.Get("certificates", string(serial))).PEM)
}

func (r *rig) revoke(serial fleet.Serial, reason fleet.RevocationReason) []api.Certificate {
	return call[api.Page[api.Certificate]](r, client.Post("certificates", string(serial), "revoke").Sending(api.Revocation{Reason: reason})).Items
}

// crlOf fetches the CRL that a certificate names.
func (r *rig) crlOf(c *x509.Certificate) *x509.RevocationList {
	return Must(x509.ParseRevocationList([]byte(r.send(http.MethodGet, c.CRLDistributionPoints[0], "").body)))
}

func (r *rig) listed(c *x509.Certificate) bool {
	return slices.ContainsFunc(r.crlOf(c).RevokedCertificateEntries, func(e x509.RevocationListEntry) bool { return e.SerialNumber.Cmp(c.SerialNumber) == 0 })
}

// ocspOf asks the responder that a certificate names, by GET.
func (r *rig) ocspOf(c, issuer *x509.Certificate) *ocsp.Response {
	request := base64.StdEncoding.EncodeToString(Must(ocsp.CreateRequest(c, issuer, nil)))
	return Must(ocsp.ParseResponse([]byte(r.send(http.MethodGet, c.OCSPServer[0]+"/"+url.QueryEscape(request), "").body), issuer))
}

func TestOpenSSLSeesGoodThenRevoked(t *testing.T) {
	p := start(t).puppet("d", 1)
	serial := p.comply().Serial
	p.update("d", api.DeviceChange{DeviceFields: api.DeviceFields{Observe: new(true)}})
	chain, root := p.chain(serial), p.dir.Path(datadir.Root)
	Equal(t, "the issuer it names", p.send(http.MethodGet, chain[0].IssuingCertificateURL[0], "").body, string(chain[1].Raw))
	leaf, issuer := p.file("leaf.pem", string(pemfile.Certificates(chain[0]))), p.file("issuer.pem", string(pemfile.Certificates(chain[1])))
	verify := func(crls ...*x509.RevocationList) string {
		var text []byte
		for _, crl := range crls {
			text = append(text, pem.EncodeToMemory(&pem.Block{Type: "X509 CRL", Bytes: crl.Raw})...)
			passesLints(t, "a CRL", zlint.LintRevocationListEx(Must(zx509.ParseRevocationList(crl.Raw)), rfc5280))
		}
		out, _ := Run(t, "openssl", "verify", "-x509_strict", "-crl_check_all", "-CAfile", root, "-untrusted", issuer, "-CRLfile", p.file("crl.pem", string(text)), leaf)
		return out
	}
	ask := func(which ...string) string {
		out, _ := Run(t, "openssl", append([]string{"ocsp", "-url", chain[0].OCSPServer[0], "-no_proxy", "127.0.0.1", "-CAfile", root, "-issuer", issuer}, which...)...)
		Contains(t, out, "Response verify OK")
		return out
	}
	before := p.crlOf(chain[0])
	Contains(t, verify(before, p.crlOf(chain[1])), "leaf.pem: OK")
	Contains(t, ask("-cert", leaf), "leaf.pem: good")
	Contains(t, ask("-serial", "0x1234"), "0x1234: unknown")

	p.revoke(serial, fleet.PrivilegeWithdrawn)
	Contains(t, ask("-cert", leaf), "leaf.pem: revoked")
	Eventually(t, "the CRL lists it", func() bool { return p.listed(chain[0]) })
	after := p.crlOf(chain[0])
	Contains(t, verify(after, p.crlOf(chain[1])), "certificate revoked")
	Equal(t, "the number rises", after.Number.Cmp(before.Number), 1)

	other := *chain[0]
	other.CRLDistributionPoints = []string{fmt.Sprintf("http://%s/crl/%x/%d.crl", p.server.Domain(), other.AuthorityKeyId, fleet.ShardOf("", "d").Number^1)}
	Contains(t, verify(p.crlOf(&other), p.crlOf(chain[1])), "different CRL scope")
}

func TestExpiredEntryLeavesAfterOneMoreCRL(t *testing.T) {
	p := start(t).puppet("d", 1)
	chain := p.chain(p.comply().Serial)
	call[api.Device](p.rig, client.Post("devices", "d", "retire"))
	Equal(t, "retiring revokes", p.ocspOf(chain[0], chain[1]).RevocationReason, ocsp.CessationOfOperation)
	for _, step := range []struct {
		wait   time.Duration
		listed bool
	}{{day, true}, {400 * day, true}, {2 * day, false}} {
		Eventually(t, "the revocation is published", func() bool { return len(Must(p.server.Store().StaleCRLs(t.Context()))) == 0 })
		p.clock.Advance(step.wait)
		Eventually(t, "the timer has run", func() bool { return len(Must(p.server.Store().StaleCRLs(t.Context()))) == 0 })
		Equal(t, fmt.Sprint("listed after ", step.wait), p.listed(chain[0]), step.listed)
	}
}

func TestSupersededCertificateIsRevokedAfterProbation(t *testing.T) {
	p := start(t, func(c *config.Config) { c.Profiles["default"].RevokeSuperseded = true }).puppet("d", 1)
	old := p.chain(p.comply().Serial)
	p.rotate("d")
	p.comply()
	p.report(4, invalidCertificate, "")
	p.clock.Advance(2 * time.Hour)
	p.rest()
	Equal(t, "the restored one", p.ocspOf(old[0], old[1]).Status, ocsp.Good)

	p.rotate("d")
	p.comply()
	Equal(t, "during probation", p.ocspOf(old[0], old[1]).Status, ocsp.Good)
	p.clock.Advance(2 * time.Hour)
	Eventually(t, "it is revoked", func() bool { return p.ocspOf(old[0], old[1]).RevocationReason == ocsp.Superseded })
}

func TestKeyCompromiseQuarantinesEveryHolderOfTheKey(t *testing.T) {
	r := start(t)
	p, twin, bystander := r.puppet("d", 1), r.stranger("twin"), r.puppet("bystander", 1)
	twin.key = p.key
	twin.add(api.DeviceFields{}).register(1)
	first, twins := p.comply().Serial, twin.comply().Serial
	bystander.comply()
	r.rotate("d")
	p.comply()

	Equal(t, "revoked of the device itself", len(r.revoke(first, fleet.KeyCompromise)), 2)
	Equal(t, "the twin's", call[api.Certificate](r, client.Get("certificates", string(twins))).RevocationReason, fleet.KeyCompromise)
	Equal(t, "quarantined", r.ids("standing=quarantined"), []fleet.DeviceID{"d", "twin"})
	Equal(t, "with a valid certificate", r.status().Devices.WithValidCertificate, 1)
	p.ignored(50, p.registration(1))
	ErrorSays(t, r.refusal(client.Post("devices", "d", "rotate")), "quarantined")
	ErrorSays(t, r.refusal(client.Post("devices", "d", "firmware", "version")), "quarantined")
	ErrorSays(t, r.refusal(client.Post("devices").Sending(api.NewDevice{ID: "new", DeviceFields: api.DeviceFields{PublicKey: new(p.publicKey())}})), "barred")

	p.key = Key()
	r.update("d", api.DeviceChange{DeviceFields: api.DeviceFields{PublicKey: new(p.publicKey())}, ReplaceKeys: true})
	p.register(7)
	Eventually(t, "it is due", func() bool { return len(r.jobs("d")) == 3 })
	p.comply()
	Equal(t, "quarantined", r.ids("standing=quarantined"), []fleet.DeviceID{"twin"})
}

func TestOrganisationCannotBarAnothersKey(t *testing.T) {
	r := start(t)
	victim, decoy := r.owned("victim", "south"), r.stranger("decoy")
	decoy.key = victim.key
	decoy.add(api.DeviceFields{Organisation: new("north")})
	got := r.as(r.token("north", "operator", "north"), http.MethodPost, "/api/v1/devices/decoy/revoke", `{"reason":"keyCompromise"}`)
	Equal(t, "status", got.status, http.StatusForbidden)
	Equal(t, "the victim", r.device("victim").Standing, fleet.Valid)
}

// BenchmarkOneMoreRevocation times a revocation with the signing of its CRL, in a
// store with none and with 100,000. Those are not signed: only their number counts.
func BenchmarkOneMoreRevocation(b *testing.B) {
	const size, samples = 100_000, 300
	r := prepare(b)
	r.options.Poll = time.Hour // the benchmark signs the CRLs itself
	OK(b, r.start())
	s, issuer := r.server.Store(), call[api.Hierarchy](r, client.Get("ca")).Issuers[0].ID
	revoked := 0
	fill := func(n int, revoke bool) (ids []fleet.DeviceID) {
		for range n {
			ids, revoked = append(ids, fleet.DeviceID(fmt.Sprint("d", revoked))), revoked+1
		}
		OK(b, s.UpdateAll(b.Context(), fleet.System, ids, func(i int, d *fleet.Dossier) error {
			Must(d.Enter(fleet.Entry{ID: ids[i], Key: "key"}, fleet.Force{}, nil))
			serial := fleet.SerialOf(new(big.Int).Lsh(big.NewInt(int64(revoked+i)), 105))
			d.Certificates = []fleet.Certificate{{ID: fleet.NewID[fleet.CertificateID](d.Now), Serial: serial, Device: ids[i], Issuer: issuer, NotAfter: d.Now.Add(365 * day)}}
			if revoke {
				d.Revoke(d.Certificates[0], fleet.CessationOfOperation)
			}
			return nil
		}))
		Must(r.server.Services().Issuer.RefreshCRLs(b.Context()))
		return ids
	}
	median := func() float64 {
		var took []float64
		for _, id := range fill(samples, false) {
			began := time.Now()
			call[api.Page[api.Certificate]](r, client.Post("devices", string(id), "revoke").Sending(api.Revocation{Reason: fleet.Superseded}))
			Must(r.server.Services().Issuer.RefreshCRLs(b.Context()))
			took = append(took, time.Since(began).Seconds()*1000)
		}
		slices.Sort(took)
		return took[samples/2]
	}
	for b.Loop() {
		first := median()
		fill(size, true)
		later, largest := median(), 0
		for n := range fleet.Shards {
			largest = max(largest, len(Must(s.CRL(b.Context(), fleet.Shard{Issuer: issuer, Number: n})).DER))
		}
		b.ReportMetric(first, "first-ms")
		b.ReportMetric(later/first, "ratio")
		b.ReportMetric(float64(largest), "largest-CRL-bytes")
	}
}
