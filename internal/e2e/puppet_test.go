package e2e

import (
	"crypto/ecdsa"
	"encoding/hex"
	"net"
	"net/http"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/api"
	"github.com/lamplighter-pki/lamplighter/internal/client"
	"github.com/lamplighter-pki/lamplighter/internal/datadir"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	. "github.com/lamplighter-pki/lamplighter/internal/testkit"
	"github.com/lamplighter-pki/lamplighter/oslp"
)

// A puppet is a device whose every move the test makes itself.
type puppet struct {
	*rig
	id       fleet.DeviceID
	key      *ecdsa.PrivateKey
	uid      oslp.UID
	ip       []byte
	trusts   *ecdsa.PublicKey // if not the platform key of the moment
	version  string
	listener *net.TCPListener
}

// stranger returns a puppet that is not in the inventory.
func (r *rig) stranger(id fleet.DeviceID) *puppet {
	p := &puppet{rig: r, id: id, key: Key(), version: "R01", ip: []byte{127, 0, 0, 1}, listener: Must(net.Listen("tcp", anyPort)).(*net.TCPListener)}
	copy(p.uid[:], Must(p.key.PublicKey.Bytes())[1:])
	r.Cleanup(func() { _ = p.listener.Close() })
	return p
}

func (p *puppet) publicKey() string { return Must(fleet.PublicKeyOf(p.key.Public())).Base64() }

func (p *puppet) add(fields api.DeviceFields) *puppet {
	p.Helper()
	fields.PublicKey = new(p.publicKey())
	if fields.Address == nil {
		fields.Address = new(p.listener.Addr().String())
	}
	call[api.Device](p.rig, client.Post("devices").Sending(api.NewDevice{ID: string(p.id), DeviceFields: fields}))
	return p
}

// puppet returns one that is reachable without registering, at this sequence number.
func (r *rig) puppet(id fleet.DeviceID, sequence int) *puppet {
	p := r.stranger(id)
	return p.add(api.DeviceFields{UID: new(hex.EncodeToString(p.uid[:])), Sequence: &sequence})
}

func (p *puppet) platformKey() *ecdsa.PublicKey {
	if p.trusts != nil {
		return p.trusts
	}
	return Must(oslp.ParsePublicKey(Must(p.dir.Read(datadir.PlatformKey))))
}

// An order is a request from the platform that awaits its answer.
type order struct {
	*puppet
	conn     net.Conn
	sequence uint16
	message  *oslp.Message
}

func (p *puppet) next() order {
	p.Helper()
	OK(p, p.listener.SetDeadline(time.Now().Add(time.Minute)))
	conn, err := p.listener.Accept()
	OK(p, err)
	p.Cleanup(func() { _ = conn.Close() })
	e := Must(oslp.ReadEnvelope(conn))
	OK(p, e.Verify(p.platformKey()))
	Equal(p, "UID", e.UID(), p.uid)
	return order{p, conn, e.Sequence(), Must(e.Message())}
}

func (o order) url() string {
	r := o.message.GetUpdateDeviceSslCertificationRequest()
	return "http://" + r.GetCertificateDomain() + r.GetCertificateUrl()
}

func (o order) download() response { return o.send(http.MethodGet, o.url(), "") }

// signed returns the wire form of an answer to the order.
func (o order) signed(key *ecdsa.PrivateKey, status oslp.Status) []byte {
	m := new(oslp.Message)
	switch {
	case o.message.UpdateFirmwareRequest != nil:
		m.UpdateFirmwareResponse = &oslp.UpdateFirmwareResponse{Status: &status}
	case o.message.SwitchFirmwareRequest != nil:
		m.SwitchFirmwareResponse = &oslp.SwitchFirmwareResponse{Status: &status}
	case o.message.SetDeviceVerificationKeyRequest != nil:
		m.SetDeviceVerificationKeyResponse = &oslp.SetDeviceVerificationKeyResponse{Status: &status}
	case o.message.GetFirmwareVersionRequest != nil:
		m.GetFirmwareVersionResponse = &oslp.GetFirmwareVersionResponse{FirmwareVersion: &o.version}
	default:
		m.UpdateDeviceSslCertificationResponse = &oslp.UpdateDeviceSslCertificationResponse{Status: &status}
	}
	return Must(oslp.Seal(key, o.uid, o.sequence+1, m)).Bytes()
}

func (o order) reply(wire []byte) {
	Must(o.conn.Write(wire))
	_ = o.conn.Close()
}

func (o order) answer(status oslp.Status) { o.reply(o.signed(o.key, status)) }

// comply takes the next certificate, and waits for the job to succeed.
func (p *puppet) comply() api.Job {
	p.Helper()
	o := p.next()
	o.answer(oslp.Status_OK)
	o.download()
	return p.awaitJob(p.id, in(fleet.Succeeded))
}

func (p *puppet) call(sequence uint16, m *oslp.Message) (*oslp.Message, error) {
	peer := oslp.Peer{Address: p.server.OSLPAddress(), UID: p.uid, Key: p.platformKey()}
	response, receipt, err := (&oslp.Client{Key: p.key}).Call(p.Context(), peer, sequence, m)
	if err == nil {
		Equal(p, "the response's sequence number", receipt.Sequence, sequence)
	}
	return response, err
}

func (p *puppet) registration(random uint32) *oslp.Message {
	return &oslp.Message{RegisterDeviceRequest: &oslp.RegisterDeviceRequest{
		DeviceIdentification: new(string(p.id)), IpAddress: p.ip, DeviceType: oslp.DeviceType_SSLD.Enum(), HasSchedule: new(false), RandomDevice: &random,
	}}
}

func confirmation(challenge *oslp.Message) *oslp.Message {
	r := challenge.GetRegisterDeviceResponse()
	return &oslp.Message{ConfirmRegisterDeviceRequest: &oslp.ConfirmRegisterDeviceRequest{RandomDevice: r.RandomDevice, RandomPlatform: r.RandomPlatform}}
}

// register leaves the platform's number at sequence+1.
func (p *puppet) register(sequence uint16) {
	Must(p.call(sequence+1, confirmation(Must(p.call(sequence, p.registration(uint32(sequence)))))))
}

func (p *puppet) report(sequence uint16, event oslp.Event, description string) oslp.Status {
	return Must(p.call(sequence, &oslp.Message{EventNotificationRequest: &oslp.EventNotificationRequest{
		Notifications: []*oslp.EventNotification{{Event: &event, Description: &description, Timestamp: new("20000000123456")}},
	}})).GetEventNotificationResponse().GetStatus()
}
