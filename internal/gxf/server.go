package gxf

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"slices"
	"strings"

	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/firmware"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/inventory"
	"github.com/lamplighter-pki/lamplighter/internal/netguard"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
	"github.com/lamplighter-pki/lamplighter/internal/rollover"
	"github.com/lamplighter-pki/lamplighter/issuer"
	"github.com/lamplighter-pki/lamplighter/pusher"
)

const contentType = "text/xml; charset=utf-8"

// A Server offers GXF's SOAP interface under [Prefix].
type Server struct {
	// Schema chooses the final responses of GXF's schemas over those of its pages.
	Schema bool

	Gate *auth.Gate
	// Organisations is nil unless client certificates are taken.
	Organisations *auth.Organisations
	Inventory     *inventory.Inventory
	Issuer        *issuer.Issuer
	Firmware      *firmware.Service
	Rollover      *rollover.Service
	Jobs          pusher.Jobs
	Log           *slog.Logger
}

func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	path := strings.TrimSuffix(strings.TrimPrefix(r.URL.Path, Prefix), "/") + "/"
	i := slices.IndexFunc(services, func(s service) bool { return s.Path == path })
	if i < 0 {
		http.NotFound(w, r)
		return
	}
	caller, err := s.authenticate(r)
	caller.Source = netguard.Source(r.RemoteAddr)
	refuse := func(err error) {
		s.Gate.Note(r.Context(), caller, "SOAP", err)
		s.refuse(w, err)
	}
	switch {
	case err != nil:
		refuse(err)
	case r.Method == http.MethodGet && strings.EqualFold(strings.TrimSuffix(r.URL.RawQuery, "="), "wsdl"):
		s.describe(w, r, services[i])
	case r.Method != http.MethodPost:
		w.Header().Set("Allow", http.MethodPost)
		http.Error(w, "POST a SOAP message, or GET ?wsdl", http.StatusMethodNotAllowed)
	default:
		if answer, err := s.answer(r, caller, services[i]); err != nil {
			refuse(err)
		} else {
			reply(w, http.StatusOK, answer)
		}
	}
}

func (s *Server) authenticate(r *http.Request) (auth.Caller, error) {
	source := netguard.Source(r.RemoteAddr)
	secret := auth.Bearer(r.Header.Get("Authorization"))
	if _, password, ok := r.BasicAuth(); ok {
		// A browser repeats a Basic password by itself, for any page that asks.
		if err := new(http.CrossOriginProtection).Check(r); err != nil {
			return auth.Caller{}, problem.Forbidden.Errorf("%w", err)
		}
		secret = password
	}
	if secret == "" && s.Organisations != nil && r.TLS != nil && len(r.TLS.PeerCertificates) > 0 {
		return s.Organisations.Authenticate(r.Context(), r.TLS.PeerCertificates, source)
	}
	return s.Gate.Token(r.Context(), secret, source)
}

func reply(w http.ResponseWriter, status int, body *element) {
	w.Header().Set("Content-Type", contentType)
	w.WriteHeader(status)
	_, _ = w.Write(envelope(nil, body)) // the caller has gone
}

func (s *Server) refuse(w http.ResponseWriter, err error) {
	f, status := faultOf(err), http.StatusInternalServerError
	if f == nil {
		s.Log.Error("a SOAP request failed", "error", err)
		f = &fault{message: "Internal error", reason: "the service's log says why"}
	}
	if errors.Is(err, problem.Unauthenticated) { // some clients send a password only when asked
		w.Header().Set("WWW-Authenticate", `Basic realm="lamplighter"`)
		status = http.StatusUnauthorized
	} else if errors.Is(err, problem.Throttled) {
		status = http.StatusTooManyRequests
	}
	reply(w, status, f.element())
}

// A call is one SOAP request whose headers have been checked.
type call struct {
	service
	caller       auth.Caller
	organisation fleet.Organisation
	priority     fleet.Priority
	operation    fleet.Operation
	body         *fields
}

func (s *Server) answer(r *http.Request, caller auth.Caller, endpoint service) (*element, error) {
	header, body, err := open(r.Body, r.Header.Get("Content-Type"))
	if err != nil {
		return nil, validationError.faultf("%s", fleet.Remark(err.Error()))
	}
	c := &call{service: endpoint, caller: caller, body: &fields{element: body}}
	if err := c.readHeader(header); err != nil {
		return nil, err
	}
	for _, c.operation = range endpoint.Operations {
		switch body.name {
		case c.name(string(c.operation) + request):
			return s.start(r.Context(), c)
		case c.name(string(c.operation) + asyncRequest):
			return s.result(r.Context(), c)
		}
	}
	return nil, validationError.faultf("this service has no operation %s", fleet.Remark("{"+body.name.Space+"}"+body.name.Local))
}

// device returns a device, if the organisation in the header may act on it.
func (s *Server) device(ctx context.Context, c *call, id string) (fleet.Device, error) {
	return s.Inventory.GetFor(ctx, c.caller, c.organisation, fleet.DeviceID(id))
}
