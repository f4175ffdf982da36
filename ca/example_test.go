package ca_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509/pkix"
	"fmt"
	"time"

	"github.com/lamplighter-pki/lamplighter/ca"
)

// Make a hierarchy, and certify a key that a device already holds.
func Example() {
	const year = 365 * 24 * time.Hour
	now := time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)
	rootKey, _ := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	issuerKey, _ := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	deviceKey, _ := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)

	root, err := ca.NewRoot(pkix.Name{CommonName: "Example Root"}, rootKey, now, 20*year)
	if err != nil {
		panic(err)
	}
	issuer, err := root.NewIssuer(pkix.Name{CommonName: "Example Issuing CA"}, issuerKey, now, 5*year, ca.Links{})
	if err != nil {
		panic(err)
	}
	certificate, err := issuer.Sign(ca.Request{
		PublicKey: deviceKey.Public(),
		Subject:   pkix.Name{CommonName: "SSLD_000-00-01"},
		Now:       now,
		Lifetime:  year,
	})
	if err != nil {
		panic(err)
	}
	fmt.Println(certificate.Subject, "by", certificate.Issuer, "until", certificate.NotAfter.Format(time.DateOnly))
	// Output: CN=SSLD_000-00-01 by CN=Example Issuing CA until 2031-01-01
}
