package issuer

import (
	"bytes"
	"cmp"
	"context"
	"encoding/base64"
	"io"
	"net/http"
	"slices"
	"strings"
	"time"

	"golang.org/x/crypto/ocsp"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/keyring"
	"github.com/lamplighter-pki/lamplighter/internal/store"
)

const (
	maxOCSPRequest = 4096
	ocspLifetime   = time.Hour
)

// ServeOCSP answers a GET or POST as RFC 6960 has it, straight from the store.
func (i *Issuer) ServeOCSP(w http.ResponseWriter, r *http.Request) {
	der, _ := io.ReadAll(io.LimitReader(r.Body, maxOCSPRequest))
	if r.Method == http.MethodGet {
		der, _ = base64.StdEncoding.DecodeString(strings.TrimLeft(strings.TrimPrefix(r.URL.Path, keyring.OCSPPath), "/"))
	}
	w.Header().Set("Content-Type", "application/ocsp-response")
	w.Header().Set("Cache-Control", "no-cache")
	_, _ = w.Write(i.answerOCSP(r.Context(), der)) // the caller has gone
}

func (i *Issuer) answerOCSP(ctx context.Context, der []byte) []byte {
	request, err := ocsp.ParseRequest(der)
	if err != nil || request.SerialNumber.Sign() < 0 {
		return ocsp.MalformedRequestErrorResponse
	}
	keys := i.keys.Keys()
	all := slices.Concat(keys.Issuers, keys.Roots)
	at := slices.IndexFunc(all, func(a *keyring.Authority) bool { return a.Signs != nil && a.Signs.Answers(request) })
	if at < 0 {
		return ocsp.UnauthorizedErrorResponse
	}

	now := i.store.Now()
	answer := ocsp.Response{Status: ocsp.Unknown, ThisUpdate: now.Add(-clockSkew), NextUpdate: now.Add(ocspLifetime)}
	revocation, issued, err := i.standingOf(ctx, keys, all[at], fleet.SerialOf(request.SerialNumber))
	if issued {
		revocation = cmp.Or(revocation, all[at].Revocation)
	}
	if revocation.Reason != "" {
		answer.Status, answer.RevokedAt, answer.RevocationReason = ocsp.Revoked, revocation.At, revocation.Reason.Code()
	} else if issued {
		answer.Status = ocsp.Good
	}
	if err == nil {
		der, err = all[at].Signs.SignOCSP(request, answer)
	}
	if err != nil {
		i.log.Warn("cannot answer OCSP", "error", err)
		return ocsp.TryLaterErrorResponse
	}
	return der
}

// standingOf looks for a serial among an authority's CAs, devices and our own listeners.
func (i *Issuer) standingOf(ctx context.Context, keys *keyring.Keys, by *keyring.Authority, serial fleet.Serial) (_ fleet.Revocation, issued bool, _ error) {
	for _, a := range slices.Concat(keys.Issuers, keys.Roots) {
		if c := cmp.Or(a.Cross, a.Certificate()); fleet.SerialOf(c.SerialNumber) == serial && bytes.Equal(c.AuthorityKeyId, by.Certificate().SubjectKeyId) {
			return a.Revocation, true, nil
		}
	}
	for c, err := range store.AllCertificates(ctx, i.store, fleet.CertificateFilter{Serial: serial, Issuer: by.ID}) {
		return c.Revocation, err == nil, err
	}
	own, found, err := i.own.Get(ctx, string(serial))
	return fleet.Revocation{}, found && own.Issuer == by.ID, err
}
