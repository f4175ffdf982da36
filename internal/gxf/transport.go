package gxf

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/lamplighter-pki/lamplighter/config"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/pemfile"
)

// maxConnections spares GXF the dispatcher's full concurrency.
const maxConnections = 64

// A Transport reaches devices through a GXF installation. An exchange is one SOAP
// call: the request, or a poll. Between the two the correlation id is on disk.
type Transport struct {
	settings config.GXF
	base     string
	client   *http.Client
}

// NewTransport reads the files that settings name.
func NewTransport(settings config.GXF, timeout time.Duration) (*Transport, error) {
	secure, err := pemfile.ClientTLS(settings.CA, settings.Certificate, settings.Key)
	if err != nil {
		return nil, fmt.Errorf("gxf: %w", err)
	}
	own, err := secure.GetClientCertificate(nil)
	if err != nil {
		return nil, err
	}
	settings.Organisation = cmp.Or(settings.Organisation, own.Leaf.Subject.CommonName)
	return &Transport{
		settings: settings,
		base:     strings.TrimSuffix(strings.TrimRight(settings.URL, "/"), Prefix) + Prefix,
		client: &http.Client{
			Timeout:       timeout,
			CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
			Transport:     &http.Transport{TLSClientConfig: secure, MaxConnsPerHost: maxConnections, MaxIdleConnsPerHost: maxConnections, IdleConnTimeout: 15 * time.Second},
		},
	}, nil
}

// Exchange implements the dispatcher's transport.
func (t *Transport) Exchange(ctx context.Context, x *fleet.Exchange) fleet.Answer {
	s, operation := serviceOf(x.Operation), string(x.Operation)
	message, expected := requestFor(s, x), asyncResponse
	if x.Ticket != "" {
		message, expected = parent(s.name(operation+asyncRequest), s.ticket(asyncRequest, x.Ticket, x.Device.ID)), response
	}
	body, err := t.post(ctx, s, x.Priority, message)
	if err != nil {
		return fleet.Answer{Reason: fleet.ReasonGatewayDown, Detail: err.Error(), Ticket: x.Ticket}
	}
	if f := faultIn(body); f != nil && f.bare {
		return fleet.Answer{Reason: fleet.ReasonGatewayDown, Detail: "GXF: " + f.Error(), Ticket: x.Ticket}
	} else if f != nil {
		return f.answer()
	}
	ticket := cmp.Or(x.Ticket, body.child(s.name(asyncResponse)).value(common("CorrelationUid")))
	if body.name != s.name(operation+expected) || ticket == "" || len(ticket) > 1000 {
		return fleet.Answer{Reason: fleet.ReasonGatewayDown, Detail: "GXF answered with an unexpected " + body.name.Local, Ticket: x.Ticket}
	}
	switch result := body.value(s.name("Result")); {
	case expected == asyncResponse, strings.ReplaceAll(result, "_", " ") == resultNotFound:
		return fleet.Answer{Reason: fleet.ReasonPending, Detail: ticket, Ticket: ticket}
	case result == resultOK && x.Operation == fleet.GetFirmwareVersion && versionIn(s, body) == "":
		return fleet.Answer{Reason: fleet.ReasonBadAnswer, Detail: "GXF answered OK without a version"}
	case result == resultOK:
		return fleet.Answer{Version: versionIn(s, body)}
	default:
		return fleet.Answer{Reason: fleet.ReasonFailure, Detail: fleet.Reason("GXF answered " + result).With(body.value(s.name("Description")))}
	}
}

func requestFor(s service, x *fleet.Exchange) *element {
	message := parent(s.name(string(x.Operation)+request), leaf(s.name("DeviceIdentification"), string(x.Device.ID)))
	switch t := x.Target; x.Operation {
	case fleet.UpdateCertificate:
		message.add(parent(s.name("Certification"), leaf(s.name("certificateDomain"), t.Domain), leaf(s.name("certificateUrl"), t.Path)))
	case fleet.UpdateFirmware: // GXF looks the location up in its own catalogue
		message.add(leaf(s.name("FirmwareIdentification"), string(t.Image)))
	case fleet.SwitchFirmware:
		message.add(leaf(s.name("Version"), t.Version))
	default:
	}
	return message
}

func (t *Transport) post(ctx context.Context, s service, priority fleet.Priority, body *element) (*element, error) {
	message := envelope([]*element{
		leaf(common("OrganisationIdentification"), t.settings.Organisation),
		leaf(common("UserName"), t.settings.User),
		leaf(common("ApplicationName"), t.settings.Application),
		leaf(common("MessagePriority"), strconv.Itoa(int(priority))),
	}, body)
	r, err := http.NewRequestWithContext(ctx, http.MethodPost, t.base+s.Path, bytes.NewReader(message))
	if err != nil {
		return nil, err
	}
	r.Header.Set("Content-Type", contentType)
	r.Header["SOAPAction"] = []string{`""`}
	answer, err := t.client.Do(r)
	if err != nil {
		return nil, errors.Unwrap(err)
	}
	defer answer.Body.Close()
	if _, body, err = open(answer.Body, answer.Header.Get("Content-Type")); err != nil {
		return nil, fmt.Errorf("GXF answered %s: %w", answer.Status, err)
	}
	return body, nil
}

// versionIn reads either dialect, and of several modules prefers the controller's own.
func versionIn(s service, body *element) (version string) {
	for i, v := range body.all(s.name("FirmwareVersion")) {
		if i == 0 || v.value(s.name("FirmwareModuleType")) == functional {
			version = cmp.Or(v.value(s.name("Version")), strings.TrimSpace(v.text))
		}
	}
	return version
}

// answer turns a fault into the reason of a job.
func (f *fault) answer() fleet.Answer {
	a := fleet.Answer{Reason: fleet.ReasonNoAnswer, Detail: "GXF: " + f.Error()}
	switch {
	case strings.Contains(a.Detail, reportsFailure):
		a.Reason = fleet.ReasonFailure
	case strings.Contains(a.Detail, reportsRejected):
		a.Reason = fleet.ReasonRejected
	case f.code == unregisteredDevice:
		a.Reason = fleet.ReasonUnregistered
	case f.code != 0:
		a.Reason = fleet.ReasonGatewayFault
	}
	return a
}
