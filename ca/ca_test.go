package ca_test

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"crypto/x509/pkix"
	"errors"
	"net/url"
	"testing"
	"time"

	"github.com/lamplighter-pki/lamplighter/ca"
	. "github.com/lamplighter-pki/lamplighter/internal/testkit"
)

const (
	day  = 24 * time.Hour
	year = 365 * day
)

var start = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func newKey() *ecdsa.PrivateKey { return must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)) }

func newIssuer() *ca.Authority {
	root := must(ca.NewRoot(pkix.Name{CommonName: "Root"}, newKey(), start, 10*year))
	return must(root.NewIssuer(pkix.Name{CommonName: "Issuer"}, newKey(), start, 2*year, ca.Links{}))
}

func request() ca.Request {
	return ca.Request{PublicKey: newKey().Public(), Subject: pkix.Name{CommonName: "SSLD_000-00-01"}, Now: start, Lifetime: year}
}

func TestCertificateStaysWithinItsIssuer(t *testing.T) {
	issuer := newIssuer()
	r := request()
	r.Backdate, r.Lifetime = year, 3*year
	got, own := must(issuer.Sign(r)), issuer.Certificate()
	if !got.NotBefore.Equal(own.NotBefore) || !got.NotAfter.Equal(own.NotAfter) {
		t.Errorf("valid %v to %v, but its issuer %v to %v", got.NotBefore, got.NotAfter, own.NotBefore, own.NotAfter)
	}
}

func TestSignRefuses(t *testing.T) {
	issuer := must(newIssuer().Restrict("*.lights.example"))
	for name, tc := range map[string]struct {
		change func(*ca.Request)
		want   error
	}{
		"nothing in order": {func(r *ca.Request) { r.DNSNames = []string{"pole-7.lights.example"} }, nil},
		"small RSA":        {func(r *ca.Request) { r.PublicKey = must(rsa.GenerateKey(rand.Reader, 1024)).Public() }, ca.ErrWeakKey},
		"small curve":      {func(r *ca.Request) { r.PublicKey = must(ecdsa.GenerateKey(elliptic.P224(), rand.Reader)).Public() }, ca.ErrWeakKey},
		"no key":           {func(r *ca.Request) { r.PublicKey = nil }, ca.ErrWeakKey},
		"no name":          {func(r *ca.Request) { r.Subject = pkix.Name{} }, ca.ErrName},
		"underscore":       {func(r *ca.Request) { r.DNSNames = []string{"SSLD_1.lights.example"} }, ca.ErrName},
		"wildcard":         {func(r *ca.Request) { r.DNSNames = []string{"*.lights.example"} }, ca.ErrName},
		"foreign domain":   {func(r *ca.Request) { r.DNSNames = []string{"bank.example"} }, ca.ErrName},
		"relative URI":     {func(r *ca.Request) { r.URIs = []*url.URL{{Path: "x"}} }, ca.ErrName},
		"issuer near end":  {func(r *ca.Request) { r.Now = start.Add(2*year - 30*day) }, ca.ErrIssuerExpiring},
		"issuer expired":   {func(r *ca.Request) { r.Now = start.Add(3 * year) }, ca.ErrIssuerExpiring},
	} {
		r := request()
		tc.change(&r)
		if _, err := issuer.Sign(r); !errors.Is(err, tc.want) {
			t.Errorf("%s: got %v, want %v", name, err, tc.want)
		}
	}
}

func TestDeviceCertificateCannotSignOthers(t *testing.T) {
	r := request()
	r.KeyUsage = x509.KeyUsageCertSign | x509.KeyUsageKeyEncipherment | x509.KeyUsageKeyAgreement
	if got := must(newIssuer().Sign(r)); got.IsCA || got.KeyUsage != x509.KeyUsageKeyAgreement {
		t.Errorf("CA %v, usage %b", got.IsCA, got.KeyUsage)
	}
}

func TestNewChecksTheKeyAndTheChain(t *testing.T) {
	key := newKey()
	root := must(ca.NewRoot(pkix.Name{CommonName: "Root"}, key, start, year))
	if _, err := ca.New(root.Chain(), newKey()); err == nil {
		t.Error("took another key")
	}
	if _, err := ca.New(append(root.Chain(), newIssuer().Chain()...), key); err == nil {
		t.Error("took a broken chain")
	}
}

func TestMasterKeyOpensOnlyWhatItSealed(t *testing.T) {
	master, key := must(ca.NewMasterKey()), newKey()
	sealed := must(master.Encrypt("root", key))
	if bytes.Contains(sealed, must(key.Bytes())) {
		t.Error("the key is in the clear")
	}
	if got := must(must(ca.ParseMasterKey(master.Export())).Decrypt("root", sealed)); !key.Equal(got) {
		t.Error("got another key back")
	}
	if _, err := master.Decrypt("platform", sealed); !errors.Is(err, ca.ErrWrongMasterKey) {
		t.Errorf("another label: %v", err)
	}
	if _, err := must(ca.NewMasterKey()).Decrypt("root", sealed); !errors.Is(err, ca.ErrWrongMasterKey) {
		t.Errorf("another master key: %v", err)
	}
}

func TestNameConstraintsOfTheChainAreKept(t *testing.T) {
	key, now := Key(), time.Now()
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: "Corporate"}, NotBefore: now.Add(-time.Hour), NotAfter: now.Add(1000 * time.Hour),
		IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign, PermittedDNSDomains: []string{"corp.example"},
	}
	root := Must(x509.ParseCertificate(Must(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key))))
	authority := Must(ca.New([]*x509.Certificate{root}, key))
	request := ca.Request{PublicKey: key.Public(), Subject: pkix.Name{CommonName: "a"}, DNSNames: []string{"a.corp.example"}, Now: now, Lifetime: time.Hour}
	Must(authority.Sign(request))
	request.DNSNames = []string{"a.lights.example"}
	_, err := authority.Sign(request)
	ErrorSays(t, err, "name not allowed")
}
