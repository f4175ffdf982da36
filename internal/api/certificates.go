package api

import (
	"cmp"
	"context"
	"net/http"
	"slices"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/store"
)

// A Certificate is one that we issued to a device, or were told it has.
type Certificate struct {
	Serial           fleet.Serial           `json:"serial" doc:"Hexadecimal"`
	Device           fleet.DeviceID         `json:"device"`
	Organisation     fleet.Organisation     `json:"organisation"`
	Profile          fleet.ProfileName      `json:"profile"`
	State            fleet.CertificateState `json:"state" doc:"pending, current, superseded, rejected, abandoned, seen or revoked"`
	Imported         bool                   `json:"imported"`
	NotBefore        time.Time              `json:"not_before"`
	NotAfter         time.Time              `json:"not_after"`
	Issuer           fleet.KeyID            `json:"issuer,omitempty" doc:"The id of our CA that signed it"`
	RevokedAt        time.Time              `json:"revoked_at,omitzero"`
	RevocationReason fleet.RevocationReason `json:"revocation_reason,omitempty"`
	PEM              string                 `json:"pem,omitempty" doc:"The certificate and its issuing CA. Lists leave it out."`
}

// stateRevoked is shown in place of whichever state a revoked certificate was in.
const stateRevoked fleet.CertificateState = "revoked"

// CertificateStates lists the states that are shown.
var CertificateStates = append(slices.Clip(fleet.CertificateStates), stateRevoked)

func certificateOf(c fleet.Certificate) Certificate {
	if c.Revoked() {
		c.State = stateRevoked
	}
	return Certificate{
		Issuer: c.Issuer, RevokedAt: c.Revocation.At, RevocationReason: c.Revocation.Reason,
		Serial: c.Serial, Device: c.Device, Organisation: c.Organisation, Profile: c.Profile, State: c.State,
		Imported: c.Issuer == "", NotBefore: c.NotBefore, NotAfter: c.NotAfter,
	}
}

// SerialPath names a certificate in a route.
type SerialPath struct {
	Serial string         `path:"serial"`
	Device fleet.DeviceID `query:"device" doc:"Needed only if certificates from other CAs share the serial"`
}

func (r *routes) certificateRoutes() {
	type rotate struct {
		DevicePath
		AnyTime bool `query:"any_time" doc:"Override the maintenance windows"`
	}
	handle(r, operation{route: "POST /devices/{id}/rotate", id: "rotate-certificate", summary: "Replace a device's certificate, or join the open rotation", status: http.StatusAccepted},
		func(ctx context.Context, caller auth.Caller, in *rotate) (Job, error) {
			job, err := r.Issuer.Rotate(ctx, caller, in.ID, Schedule{AnyTime: in.AnyTime}.order())
			return r.explained(ctx, caller, job, err)
		})

	type query struct {
		DeviceQuery
		Device fleet.DeviceID         `query:"device"`
		State  fleet.CertificateState `query:"state"`
		Paging
	}
	handle(r, operation{route: "GET /certificates", id: "list-certificates", summary: "List certificates, newest first"},
		func(ctx context.Context, caller auth.Caller, in *query) (Page[Certificate], error) {
			of, err := in.Filter(r.Clock())
			if err := cmp.Or(err, Option("state", in.State, CertificateStates)); err != nil {
				return Page[Certificate]{}, err
			}
			f := fleet.CertificateFilter{Organisation: in.Organisation, Device: in.Device, State: in.State, ExpiresBefore: of.ExpiresBefore, Of: of}
			f.Of.Organisation, f.Of.ExpiresBefore = "", time.Time{} // a certificate has its own
			if f.Revoked = in.State == stateRevoked; f.Revoked {
				f.State = ""
			}
			return list(in.Paging, "certificates", func(page store.Page) (store.List[fleet.Certificate], error) {
				return r.Issuer.Certificates(ctx, caller, f, page)
			}, certificateOf)
		})

	handle(r, operation{route: "GET /certificates/{serial}", id: "get-certificate", summary: "Show a certificate"},
		func(ctx context.Context, caller auth.Caller, in *SerialPath) (Certificate, error) {
			serial, err := fleet.ParseSerial(in.Serial)
			if err != nil {
				return Certificate{}, err
			}
			c, err := r.Issuer.Certificate(ctx, caller, serial, in.Device)
			shown := certificateOf(c)
			shown.PEM = string(r.Issuer.Chain(c))
			return shown, err
		})
}
