package api

import (
	"context"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
)

// A Revocation is the request to revoke.
type Revocation struct {
	Reason fleet.RevocationReason `json:"reason" doc:"One of RFC 5280's, such as keyCompromise or superseded"`
}

// An Invitation lets a device enrol through EST, once.
type Invitation struct {
	Device    fleet.DeviceID `json:"device" doc:"The user name"`
	Secret    string         `json:"secret" doc:"The password, shown only this once"`
	ExpiresAt time.Time      `json:"expires_at"`
}

func revokedOf(certificates []fleet.Certificate, err error) (Page[Certificate], error) {
	page := Page[Certificate]{Items: []Certificate{}}
	for _, c := range certificates {
		page.Items = append(page.Items, certificateOf(c))
	}
	return page, err
}

func (r *routes) revocationRoutes() {
	type bySerial struct {
		SerialPath
		Body Revocation
	}
	handle(r, operation{route: "POST /certificates/{serial}/revoke", id: "revoke-certificate", summary: "Revoke a certificate"},
		func(ctx context.Context, caller auth.Caller, in *bySerial) (Page[Certificate], error) {
			serial, err := fleet.ParseSerial(in.Serial)
			if err != nil {
				return revokedOf(nil, err)
			}
			return revokedOf(r.Issuer.Revoke(ctx, caller, serial, in.Device, in.Body.Reason))
		})
	handle(r, operation{route: "POST /devices/{id}/revoke", id: "revoke-device", summary: "Revoke all of a device's certificates"},
		func(ctx context.Context, caller auth.Caller, in *deviceInput[Revocation]) (Page[Certificate], error) {
			return revokedOf(r.Issuer.RevokeDevice(ctx, caller, in.ID, in.Body.Reason))
		})

	type invite struct {
		DevicePath
		ExpiresIn string `query:"expires_in" default:"7d"`
	}
	handle(r, operation{route: "POST /devices/{id}/invite", id: "invite-device", summary: "Make a one-time secret for EST"},
		func(ctx context.Context, caller auth.Caller, in *invite) (Invitation, error) {
			lifetime, err := duration("expires_in", in.ExpiresIn)
			if err != nil {
				return Invitation{}, err
			}
			secret, until, err := r.Issuer.Invite(ctx, caller, in.ID, lifetime)
			return Invitation{Device: in.ID, Secret: secret, ExpiresAt: until}, err
		})
}
