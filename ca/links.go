package ca

import (
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"strings"

	"golang.org/x/crypto/cryptobyte"
	cryptobyteasn1 "golang.org/x/crypto/cryptobyte/asn1"
)

// Links are the URLs that a certificate names. Each field holds any number of
// them, with spaces in between.
type Links struct {
	CRL, OCSP string
	// Issuer is where its issuer's certificate is.
	Issuer string
}

// From RFC 5280, sections 4.2.1.13, 4.2.2.1 and 5.2.5.
var (
	oidCRLPoints    = asn1.ObjectIdentifier{2, 5, 29, 31}
	oidAccess       = asn1.ObjectIdentifier{1, 3, 6, 1, 5, 5, 7, 1, 1}
	oidOCSP         = asn1.ObjectIdentifier{1, 3, 6, 1, 5, 5, 7, 48, 1}
	oidIssuers      = asn1.ObjectIdentifier{1, 3, 6, 1, 5, 5, 7, 48, 2}
	oidIssuingPoint = asn1.ObjectIdentifier{2, 5, 29, 28}
)

// addTo encodes the two extensions as crypto/x509 would, without its costly reflection.
func (l Links) addTo(template *x509.Certificate) {
	add := func(id asn1.ObjectIdentifier, items cryptobyte.BuilderContinuation) {
		if value := sequence(items); len(value) > len(emptySequence) {
			template.ExtraExtensions = append(template.ExtraExtensions, pkix.Extension{Id: id, Value: value})
		}
	}
	add(oidAccess, func(b *cryptobyte.Builder) {
		addAccess(b, oidOCSP, l.OCSP)
		addAccess(b, oidIssuers, l.Issuer)
	})
	add(oidCRLPoints, func(b *cryptobyte.Builder) {
		for url := range strings.FieldsSeq(l.CRL) {
			b.AddBytes(pointAt(url))
		}
	})
}

func addAccess(b *cryptobyte.Builder, method asn1.ObjectIdentifier, urls string) {
	for url := range strings.FieldsSeq(urls) {
		b.AddASN1(cryptobyteasn1.SEQUENCE, func(b *cryptobyte.Builder) {
			b.AddASN1ObjectIdentifier(method)
			addURI(b, url)
		})
	}
}

// pointAt returns SEQUENCE { distributionPoint [0] { fullName [0] { URI [6] ... } } }.
func pointAt(urls ...string) []byte {
	first := cryptobyteasn1.Tag(0).ContextSpecific().Constructed()
	return sequence(func(b *cryptobyte.Builder) {
		b.AddASN1(first, func(b *cryptobyte.Builder) {
			b.AddASN1(first, func(b *cryptobyte.Builder) {
				for _, url := range urls {
					addURI(b, url)
				}
			})
		})
	})
}

func addURI(b *cryptobyte.Builder, url string) {
	b.AddASN1(cryptobyteasn1.Tag(6).ContextSpecific(), func(b *cryptobyte.Builder) { b.AddBytes([]byte(url)) })
}

const emptySequence = "\x30\x00"

func sequence(items cryptobyte.BuilderContinuation) []byte {
	b := cryptobyte.NewBuilder(make([]byte, 0, 192))
	b.AddASN1(cryptobyteasn1.SEQUENCE, items)
	return b.BytesOrPanic() // which only a malformed OID of our own could cause
}
