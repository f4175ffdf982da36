package ca

import (
	"bytes"
	_ "crypto/sha1" // most OCSP clients name the issuer by it
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"fmt"
	"slices"

	"github.com/smallstep/certificates/cas/apiv1"
	"golang.org/x/crypto/ocsp"
)

// SignCRL returns list as DER. If it is one shard of the authority's revocations,
// urls are where it is served. They are signed into it, so that nobody can pass
// off another shard, which lacks a certificate, as that certificate's own.
func (a *Authority) SignCRL(list x509.RevocationList, urls ...string) ([]byte, error) {
	if len(urls) > 0 {
		list.ExtraExtensions = append(slices.Clip(list.ExtraExtensions), pkix.Extension{Id: oidIssuingPoint, Critical: true, Value: pointAt(urls...)})
	}
	response, err := a.cas.CreateCRL(&apiv1.CreateCRLRequest{RevocationList: &list})
	if err != nil {
		return nil, fmt.Errorf("signing a CRL: %w", err)
	}
	return response.CRL, nil
}

// Answers reports whether an OCSP request is about a certificate of this authority.
func (a *Authority) Answers(request *ocsp.Request) bool {
	var key struct {
		Algorithm pkix.AlgorithmIdentifier
		Bits      asn1.BitString
	}
	if _, err := asn1.Unmarshal(a.Certificate().RawSubjectPublicKeyInfo, &key); err != nil || !request.HashAlgorithm.Available() {
		return false
	}
	matches := func(data, digest []byte) bool {
		h := request.HashAlgorithm.New()
		h.Write(data)
		return bytes.Equal(h.Sum(nil), digest)
	}
	return matches(key.Bits.RightAlign(), request.IssuerKeyHash) && matches(a.Certificate().RawSubject, request.IssuerNameHash)
}

// SignOCSP answers request with the status and the times in answer.
func (a *Authority) SignOCSP(request *ocsp.Request, answer ocsp.Response) ([]byte, error) {
	answer.SerialNumber, answer.IssuerHash = request.SerialNumber, request.HashAlgorithm
	return ocsp.CreateResponse(a.Certificate(), a.Certificate(), answer, a.cas.Signer)
}
