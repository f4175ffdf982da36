package fleet

import (
	"crypto/x509"
	"encoding/hex"
	"math/big"
	"strings"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/problem"
)

// A Serial is a certificate's serial number in lower-case hexadecimal, in whole bytes.
type Serial string

// SerialOf formats n.
func SerialOf(n *big.Int) Serial {
	if n.Sign() == 0 {
		return "00"
	}
	return Serial(hex.EncodeToString(n.Bytes()))
}

// ParseSerial reads hexadecimal as tools print it: in either case, with or
// without colons.
func ParseSerial(s string) (Serial, error) {
	digits := strings.TrimPrefix(strings.ToLower(strings.ReplaceAll(s, ":", "")), "0x")
	n, ok := new(big.Int).SetString(digits, 16)
	if !ok || n.Sign() < 0 || len(digits) > 128 {
		return "", problem.Invalid.Errorf("serial %q is not a hexadecimal number", Remark(s)).In("serial")
	}
	return SerialOf(n), nil
}

// Number returns the serial as X.509 has it.
func (s Serial) Number() *big.Int {
	n, _ := new(big.Int).SetString(string(s), 16)
	return n
}

// A KeyID is a CA's subject key identifier, in hexadecimal.
type KeyID string

// A CertificateState says what became of a certificate.
type CertificateState string

// The states of a certificate. Only a confirmed rotation makes one current.
const (
	CertificatePending    CertificateState = "pending"
	CertificateCurrent    CertificateState = "current"
	CertificateSuperseded CertificateState = "superseded"
	// CertificateRejected is one that the device reported as invalid.
	CertificateRejected CertificateState = "rejected"
	// CertificateAbandoned was never confirmed, and is no longer offered.
	CertificateAbandoned CertificateState = "abandoned"
	// CertificateSeen is one that we know of only from a probe.
	CertificateSeen CertificateState = "seen"
)

// CertificateStates lists every state.
var CertificateStates = []CertificateState{
	CertificatePending, CertificateCurrent, CertificateSuperseded, CertificateRejected, CertificateAbandoned, CertificateSeen,
}

// A Certificate is one that we issued to a device, or were told it has.
type Certificate struct {
	ID           CertificateID
	Serial       Serial
	Device       DeviceID
	Organisation Organisation
	// Issuer is the CA of ours that signed it. It is empty for an imported one.
	Issuer              KeyID
	Profile             ProfileName
	State               CertificateState
	NotBefore, NotAfter time.Time
	DER                 []byte
	Revocation          Revocation
	// Enrolled marks one that was got by showing an earlier one, through EST.
	Enrolled bool
}

// Shard returns the CRL that one of our certificates names.
func (c *Certificate) Shard() Shard { return ShardOf(c.Issuer, c.Device) }

// Key returns the public key that it certifies.
func (c *Certificate) Key() (PublicKey, error) {
	parsed, err := x509.ParseCertificate(c.DER)
	if err != nil {
		return "", err
	}
	return PublicKey(parsed.RawSubjectPublicKeyInfo), nil
}

// Held is what a device's own record says of one of its certificates, so that
// neither rules nor lists need to load it.
type Held struct {
	ID          CertificateID
	Serial      Serial
	Fingerprint Fingerprint
	Issuer      KeyID
	// Since is when it was issued or, once confirmed, when that happened.
	Since, RenewAt, NotAfter time.Time
	// Recipe identifies the profile's settings at the time of issue.
	Recipe Recipe
	// Job delivered it, with this Evidence. Both are empty for an imported one.
	Job      JobID
	Evidence Level
	// Until Probation ends, event 7002 undoes the rotation that delivered it.
	Probation time.Time
	// RevokeAt is when a previous certificate is to be revoked, if it is.
	RevokeAt time.Time
}

// life is how long the certificate is of use to the device.
func (h *Held) life() time.Duration { return h.NotAfter.Sub(h.Since) }

// keep stores a certificate of the device, and returns its summary.
func (d *Dossier) keep(c *x509.Certificate, since time.Time, issuer KeyID, state CertificateState, p Profile) *Held {
	kept := Certificate{
		ID:           NewID[CertificateID](d.Now),
		Serial:       SerialOf(c.SerialNumber),
		Device:       d.Device.ID,
		Organisation: d.Device.Organisation,
		Issuer:       issuer,
		Profile:      p.Name,
		State:        state,
		NotBefore:    c.NotBefore,
		NotAfter:     c.NotAfter,
		DER:          c.Raw,
	}
	d.Certificates = append(d.Certificates, kept)
	return kept.held(c, since, p)
}

func (c *Certificate) held(parsed *x509.Certificate, since time.Time, p Profile) *Held {
	return &Held{
		ID: c.ID, Serial: c.Serial, Issuer: c.Issuer, Fingerprint: fingerprintOf(parsed),
		Since: since, RenewAt: p.RenewAt(c.Device, since, c.NotAfter), NotAfter: c.NotAfter,
	}
}
