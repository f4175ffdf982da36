package pusher

import (
	"cmp"
	"context"
	"errors"
	"strings"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/keyring"
	"github.com/lamplighter-pki/lamplighter/internal/netguard"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
	"github.com/lamplighter-pki/lamplighter/oslp"
)

// Direct is the oslp transport: it dials the device itself, as its platform.
type Direct struct {
	Keys    *keyring.Keyring
	Dialer  netguard.Dialer
	Timeout time.Duration
}

// Exchange implements [Transport].
func (t Direct) Exchange(ctx context.Context, x *fleet.Exchange) fleet.Answer {
	key, errKey := x.Device.Key.Verifier()
	signer, errSigner := t.Keys.Signing(ctx, x.Device.Platform.Next())
	if err := cmp.Or(errKey, errSigner); err != nil {
		return silence(err)
	}
	client := oslp.Client{Key: signer, Dial: t.Dialer.DialContext, Timeout: t.Timeout}
	peer := oslp.Peer{Address: x.Device.Address.String(), UID: *x.Device.Session.UID, Key: key}
	response, receipt, err := client.Call(ctx, peer, x.Device.Session.Window.Sequence, requestOf(x.Operation, x.Target))
	if err != nil {
		return silence(err)
	}
	answer := answerOf(response)
	answer.Receipt = &receipt
	return answer
}

func requestOf(operation fleet.Operation, t fleet.Target) *oslp.Message {
	var m oslp.Message
	switch operation {
	case fleet.UpdateCertificate:
		m.UpdateDeviceSslCertificationRequest = &oslp.UpdateDeviceSslCertificationRequest{CertificateDomain: &t.Domain, CertificateUrl: &t.Path}
	case fleet.UpdateFirmware:
		m.UpdateFirmwareRequest = &oslp.UpdateFirmwareRequest{FirmwareDomain: &t.Domain, FirmwareUrl: &t.Path}
	case fleet.SwitchFirmware:
		m.SwitchFirmwareRequest = &oslp.SwitchFirmwareRequest{NewFirmwareVersion: &t.Version}
	case fleet.GetFirmwareVersion:
		m.GetFirmwareVersionRequest = &oslp.GetFirmwareVersionRequest{}
	case fleet.SetPlatformKey:
		m.SetDeviceVerificationKeyRequest = &oslp.SetDeviceVerificationKeyRequest{CertificateChunk: []byte(t.Platform.Key.Base64())}
	case fleet.TLSHandshake: // not an OSLP message
	}
	return &m
}

func answerOf(m *oslp.Message) fleet.Answer {
	if r := m.GetGetFirmwareVersionResponse(); r != nil {
		return fleet.Answer{Version: r.GetFirmwareVersion()}
	}
	// A message holds one response, and those that are absent read as OK, which is zero.
	status := cmp.Or(m.GetUpdateDeviceSslCertificationResponse().GetStatus(), m.GetUpdateFirmwareResponse().GetStatus(),
		m.GetSwitchFirmwareResponse().GetStatus(), m.GetSetDeviceVerificationKeyResponse().GetStatus())
	switch status {
	case oslp.Status_OK:
		return fleet.Answer{}
	case oslp.Status_REJECTED:
		return fleet.Answer{Reason: fleet.ReasonRejected, Detail: "the device answered REJECTED"}
	default:
		return fleet.Answer{Reason: fleet.ReasonFailure, Detail: "the device answered " + status.String()}
	}
}

// silence is the answer when there is none that the device signed.
func silence(err error) fleet.Answer {
	answer := fleet.Answer{Reason: fleet.ReasonBadAnswer, Detail: err.Error()}
	switch {
	case errors.Is(err, problem.Unavailable):
		answer.Reason = fleet.ReasonCannotSign
	case errors.Is(err, netguard.ErrNotAllowed):
		answer.Reason = fleet.ReasonAddressNotAllowed
	case errors.Is(err, oslp.ErrUnreachable):
		answer.Reason = fleet.ReasonUnreachable
	case errors.Is(err, oslp.ErrNoAnswer):
		answer.Reason = fleet.ReasonNoAnswer
	case errors.Is(err, oslp.ErrSignature):
		answer.Detail = "the answer is not signed with the device's key"
	}
	// The reason says this much already.
	answer.Detail = strings.TrimPrefix(strings.TrimPrefix(answer.Detail, oslp.ErrUnreachable.Error()+": "), oslp.ErrNoAnswer.Error()+": ")
	return answer
}
