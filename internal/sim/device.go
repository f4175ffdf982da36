package sim

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/sha256"
	"crypto/x509"
	"encoding/base64"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/loop"
	"github.com/lamplighter-pki/lamplighter/oslp"
)

const modelPrefix = "SIM-"

var errSilent = errors.New("the device does not answer")

// A Device is one simulated controller.
type Device struct {
	ID    fleet.DeviceID
	Model string

	fleet *Fleet
	key   *ecdsa.PrivateKey
	uid   oslp.UID

	queued    atomic.Bool // it is waiting to register
	answering atomic.Int32
	// talking is held for a whole exchange, in either direction: a device does
	// one thing at a time.
	talking  sync.Mutex
	sequence uint16
	platform *ecdsa.PublicKey

	mu          sync.Mutex // guards the rest, and is never held across I/O
	trouble     Trouble
	certificate []byte
	notAfter    time.Time
	// chain came with the certificate, and roots in a CA file.
	chain, roots shared
	factory      []byte    // the certificate it serves until it has installed one
	banks        [2]string // of firmware, the running one first
	// backlog holds the events to report after the next registration.
	backlog                           []oslp.Event
	registrations, requests, overlaps int
	lastError                         error
}

func newDevice(f *Fleet, id fleet.DeviceID, trouble Trouble) (*Device, error) {
	secret := sha256.Sum256(fmt.Append(nil, "key ", f.options.Seed, " ", id))
	key, err := ecdsa.ParseRawPrivateKey(elliptic.P256(), secret[:])
	return &Device{ID: id, Model: modelPrefix + "SSLD", fleet: f, platform: f.options.PlatformKey, key: key, trouble: trouble, banks: [2]string{firstVersion}, uid: uidOf(f.options.Seed, id)}, err
}

func uidOf(seed uint64, id fleet.DeviceID) oslp.UID {
	uid, name := oslp.UID{'S', 'M'}, sha256.Sum256(fmt.Append(nil, "uid ", seed, " ", id))
	copy(uid[2:], name[:])
	return uid
}

// locked runs f on the fields that mu guards.
func (d *Device) locked(f func()) {
	d.mu.Lock()
	defer d.mu.Unlock()
	f()
}

// Trouble returns how the device misbehaves.
func (d *Device) Trouble() (t Trouble) {
	d.locked(func() { t = d.trouble })
	return t
}

// SetTrouble changes how the device misbehaves from now on.
func (d *Device) SetTrouble(t Trouble) { d.locked(func() { d.trouble = t }) }

// Certificate returns the certificate that the device has installed, or nil.
func (d *Device) Certificate() (c *x509.Certificate) {
	d.locked(func() { c, _ = x509.ParseCertificate(d.certificate) })
	return c
}

// Trust returns the CAs that came with its certificate, and the roots of its CA file.
func (d *Device) Trust() (chain, roots []*x509.Certificate) {
	d.locked(func() { chain, roots = d.chain.parse(), d.roots.parse() })
	return chain, roots
}

// Requests returns how many requests the device has acted on.
func (d *Device) Requests() (n int) {
	d.locked(func() { n = d.requests })
	return n
}

func (d *Device) answer(request *oslp.Envelope) (*oslp.Envelope, error) {
	trouble := d.Trouble()
	if trouble == Offline {
		return nil, errSilent
	}
	defer d.answering.Add(-1)
	if d.answering.Add(1) > 1 {
		d.locked(func() { d.overlaps++ })
	}
	d.talking.Lock()
	defer d.talking.Unlock()

	if err := request.Verify(d.platform); err != nil {
		return nil, err
	}
	if !oslp.InWindow(request.Sequence(), d.sequence) {
		d.Register(oslp.Event_SECURITY_EVENTS_OUT_OF_SEQUENCE)
		return nil, oslp.ErrOutOfWindow
	}
	m, err := request.Message()
	if err != nil {
		return nil, err
	}
	// As in GXF's simulator, the device counts for itself, so each lost response
	// moves it one further from the platform.
	d.sequence++
	var lost bool
	d.locked(func() {
		d.requests++
		lost = trouble == Lossy && d.requests%2 == 1
	})
	if trouble == Slow && !loop.Sleep(d.fleet.running, d.fleet.options.Delay) {
		return nil, errSilent
	}
	response := d.act(m, trouble)
	if lost || response == nil {
		return nil, errSilent
	}
	return oslp.Seal(d.key, d.uid, request.Sequence()+1, response)
}

// act starts what a request asks for, and returns the response, if there is one.
func (d *Device) act(m *oslp.Message, trouble Trouble) *oslp.Message {
	// obey returns the status, having set task going if the device will do it.
	obey := func(task func()) *oslp.Status {
		if trouble == Refusing {
			return oslp.Status_FAILURE.Enum()
		}
		if trouble != NoDownload {
			d.fleet.obeying.Add(1)
			d.fleet.tasks.Go(func() {
				defer d.fleet.obeying.Add(-1)
				task()
			})
		}
		return oslp.Status_OK.Enum()
	}
	var response oslp.Message
	switch {
	case m.UpdateDeviceSslCertificationRequest != nil:
		r := m.GetUpdateDeviceSslCertificationRequest()
		status := obey(func() { d.installCertificate(r.GetCertificateDomain(), r.GetCertificateUrl()) })
		response.UpdateDeviceSslCertificationResponse = &oslp.UpdateDeviceSslCertificationResponse{Status: status}
	case m.UpdateFirmwareRequest != nil:
		r := m.GetUpdateFirmwareRequest()
		status := obey(func() { d.installFirmware(r.GetFirmwareDomain(), r.GetFirmwareUrl()) })
		response.UpdateFirmwareResponse = &oslp.UpdateFirmwareResponse{Status: status}
	case m.SwitchFirmwareRequest != nil:
		status := oslp.Status_FAILURE.Enum()
		if version := m.GetSwitchFirmwareRequest().GetNewFirmwareVersion(); d.holds(version) {
			status = obey(func() { d.boot(version) })
		}
		response.SwitchFirmwareResponse = &oslp.SwitchFirmwareResponse{Status: status}
	case m.SetDeviceVerificationKeyRequest != nil:
		der, _ := base64.StdEncoding.AppendDecode(nil, m.GetSetDeviceVerificationKeyRequest().GetCertificateChunk())
		status := oslp.Status_FAILURE.Enum()
		if key, err := oslp.ParsePublicKey(der); err == nil && trouble != Refusing {
			if status = oslp.Status_OK.Enum(); trouble != Stale {
				d.platform = key
			}
		}
		response.SetDeviceVerificationKeyResponse = &oslp.SetDeviceVerificationKeyResponse{Status: status}
	case m.GetFirmwareVersionRequest != nil:
		response.GetFirmwareVersionResponse = &oslp.GetFirmwareVersionResponse{FirmwareVersion: new(d.Version())}
	default:
		return nil
	}
	return &response
}
