package ca

import (
	"bytes"
	"crypto/ed25519"
	"crypto/x509"
	"math/big"
	"strings"
	"testing"
)

func TestLinksAreEncodedAsTheStandardLibraryDoes(t *testing.T) {
	key := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	sign := func(template *x509.Certificate) []byte {
		template.SerialNumber = big.NewInt(1)
		der, err := x509.CreateCertificate(nil, template, template, key.Public(), key)
		if err != nil {
			t.Fatal(err)
		}
		return der
	}
	long := "http://ca.example/" + strings.Repeat("x", 300)
	for _, l := range []Links{{}, {CRL: "http://a.example/1.crl " + long}, {OCSP: long}, {CRL: "http://a.example/1.crl", OCSP: "http://a.example/ocsp", Issuer: long + " ldap://b.example"}} {
		var ours x509.Certificate
		l.addTo(&ours)
		theirs := x509.Certificate{CRLDistributionPoints: strings.Fields(l.CRL), OCSPServer: strings.Fields(l.OCSP), IssuingCertificateURL: strings.Fields(l.Issuer)}
		if !bytes.Equal(sign(&ours), sign(&theirs)) {
			t.Errorf("%+v makes another certificate", l)
		}
	}
}
