// Package est is the front for devices that make their own keys: Enrollment over
// Secure Transport, RFC 7030.
package est

import (
	"bytes"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"strconv"
	"strings"

	"github.com/go-chi/chi/v5"
	"github.com/smallstep/pkcs7"

	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/loop"
	"github.com/lamplighter-pki/lamplighter/internal/netguard"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
	"github.com/lamplighter-pki/lamplighter/issuer"
)

// Prefix starts the path of every operation.
const Prefix = "/.well-known/est"

const maxRequest = 32 << 10

type front struct {
	issuer *issuer.Issuer
	gate   *auth.Gate
	log    *loop.QuietLog
}

// New returns the handler to mount at [Prefix] on a TLS listener that asks for a
// client certificate, but leaves the checking to us.
func New(i *issuer.Issuer, gate *auth.Gate, log *slog.Logger) http.Handler {
	f := front{i, gate, loop.Quiet(log)}
	router := chi.NewRouter()
	router.Get("/cacerts", func(w http.ResponseWriter, _ *http.Request) { reply(w, i.Authorities()...) })
	router.Post("/simpleenroll", f.enrol(bySecret))
	router.Post("/simplereenroll", f.enrol(byCertificate))
	return router
}

// bySecret splits at the last colon, since a device's id may have one.
func bySecret(r *http.Request, e *issuer.Enrolment) bool {
	user, password, ok := r.BasicAuth()
	both := user + ":" + password
	at := strings.LastIndex(both, ":")
	e.Device, e.Secret = fleet.DeviceID(both[:at]), both[at+1:]
	return ok
}

func byCertificate(r *http.Request, e *issuer.Enrolment) bool {
	if len(r.TLS.PeerCertificates) > 0 {
		e.Presented = r.TLS.PeerCertificates[0]
	}
	return e.Presented != nil
}

func (f front) enrol(identify func(*http.Request, *issuer.Enrolment) bool) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		e := issuer.Enrolment{Source: netguard.Source(r.RemoteAddr)}
		request, err := readRequest(r.Body)
		if e.Request = request; !identify(r, &e) {
			err = fleet.ErrNotEnrollable
		}
		var certificate *x509.Certificate
		if err == nil {
			// A secret has 130 bits, so there is no guessing to slow down. A limit
			// would only let one bad device lock out all behind the same gateway.
			certificate, err = f.issuer.Enrol(r.Context(), e)
		}
		switch kind, _ := errors.AsType[problem.Kind](err); {
		case err == nil:
			reply(w, certificate)
		case kind == problem.Unauthenticated:
			f.gate.Note(r.Context(), auth.Caller{Actor: fleet.Anonymous(e.Source)}, "EST", err)
			w.Header().Set("WWW-Authenticate", `Basic realm="est"`)
			http.Error(w, err.Error(), http.StatusUnauthorized)
		case kind == problem.Invalid, kind == problem.Conflict:
			http.Error(w, err.Error(), http.StatusBadRequest)
		default:
			f.log.Warn("cannot enrol a device", "error", err)
			w.Header().Set("Retry-After", "60")
			http.Error(w, "try again later", http.StatusServiceUnavailable)
		}
	}
}

// readRequest takes a CSR as base64, which is the standard's form, or as PEM.
func readRequest(body io.Reader) (*x509.CertificateRequest, error) {
	text, _ := io.ReadAll(io.LimitReader(body, maxRequest))
	der, _ := base64.StdEncoding.AppendDecode(nil, bytes.Join(bytes.Fields(text), nil))
	if block, _ := pem.Decode(text); block != nil {
		der = block.Bytes
	}
	request, err := x509.ParseCertificateRequest(der)
	if err != nil {
		return nil, problem.Invalid.Errorf("the body is not a PKCS#10 request in base64")
	}
	return request, nil
}

func reply(w http.ResponseWriter, certificates ...*x509.Certificate) {
	var all []byte
	for _, c := range certificates {
		all = append(all, c.Raw...)
	}
	der, err := pkcs7.DegenerateCertificate(all)
	if err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
		return
	}
	body := base64.StdEncoding.AppendEncode(nil, der) // on one line, which is all that strongSwan reads
	w.Header().Set("Content-Type", "application/pkcs7-mime; smime-type=certs-only")
	w.Header().Set("Content-Transfer-Encoding", "base64")
	w.Header().Set("Content-Length", strconv.Itoa(len(body))) // small clients do not know chunks
	_, _ = w.Write(body)
}
