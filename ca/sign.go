package ca

import (
	"crypto"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/binary"
	"errors"
	"math/big"
	"net"
	"net/url"
	"time"
)

// usefulShare sets how far an issuer's end may cut a certificate short: to a
// tenth of the lifetime asked for. Less would only start a run of ever shorter
// renewals.
const usefulShare = 10

// ErrIssuerExpiring means that the authority has too little time left to sign
// a certificate worth installing.
var ErrIssuerExpiring = errors.New("the issuing CA expires too soon")

// A Request describes an end-entity certificate.
type Request struct {
	PublicKey   crypto.PublicKey
	Subject     pkix.Name
	DNSNames    []string
	IPAddresses []net.IP
	URIs        []*url.URL
	// KeyUsage defaults to digital signature. Usages that the kind of key cannot
	// have are left out, so that one profile suits a fleet with mixed keys.
	KeyUsage    x509.KeyUsage
	ExtKeyUsage []x509.ExtKeyUsage
	Links       Links
	// The certificate is valid from Now-Backdate until Now+Lifetime, within the
	// validity of its issuer.
	Now      time.Time
	Backdate time.Duration
	Lifetime time.Duration
}

// Sign issues a certificate, after checking its key, its names and its lifetime.
// The errors [ErrWeakKey], [ErrName] and [ErrIssuerExpiring] say which failed.
func (a *Authority) Sign(r Request) (*x509.Certificate, error) {
	template := &x509.Certificate{
		PublicKey:             r.PublicKey,
		Subject:               r.Subject,
		DNSNames:              r.DNSNames,
		IPAddresses:           r.IPAddresses,
		URIs:                  r.URIs,
		KeyUsage:              usageFor(r.PublicKey, r.KeyUsage),
		ExtKeyUsage:           r.ExtKeyUsage,
		NotBefore:             r.Now.Add(-r.Backdate),
		NotAfter:              r.Now.Add(r.Lifetime),
		BasicConstraintsValid: true,
	}
	r.Links.addTo(template)
	if err := a.checkNames(template); err != nil {
		return nil, err
	}
	certificate, err := a.create(template, r.Now)
	if err != nil {
		return nil, err
	} else if err := a.checkConstraints(certificate, r.Now); err != nil {
		return nil, err
	}
	return certificate, nil
}

func usageFor(key crypto.PublicKey, asked x509.KeyUsage) x509.KeyUsage {
	possible := x509.KeyUsageDigitalSignature | x509.KeyUsageContentCommitment
	if _, ok := key.(*rsa.PublicKey); ok {
		possible |= x509.KeyUsageKeyEncipherment
	} else if isECDSA(key) {
		possible |= x509.KeyUsageKeyAgreement
	}
	if asked&possible == 0 {
		return x509.KeyUsageDigitalSignature
	}
	return asked & possible
}

// newSerial returns 16 bytes: the time in milliseconds, so that serials sort by
// age and append to an index, and 80 random bits. The top bits are 01, so every
// tool prints the same 32 digits.
func newSerial(now time.Time) *big.Int {
	var serial [16]byte
	binary.BigEndian.PutUint64(serial[:], uint64(now.UnixMilli())<<16)
	serial[0] = serial[0]&0x3f | 0x40
	rand.Read(serial[6:])
	return new(big.Int).SetBytes(serial[:])
}
