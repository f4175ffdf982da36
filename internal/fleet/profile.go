package fleet

import (
	"crypto/sha256"
	"crypto/x509"
	"encoding/binary"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/problem"
)

// A ProfileName is the key of a profile in the configuration.
type ProfileName string

// DefaultProfile is the profile of a device that names none.
const DefaultProfile ProfileName = "default"

// A Profile says what certificate a group of devices gets, and when.
type Profile struct {
	Name ProfileName
	Template
	// RenewalPoint is the share of its life by which a certificate is renewed.
	RenewalPoint float64
	File         FileFormat
	// Confirm is the evidence that a rotation needs.
	Confirm Level
	// Probation is how long after a rotation event 7002 undoes it.
	Probation time.Duration
	// ProbePort is where its devices serve TLS, or zero.
	ProbePort uint16
	// RevokeSuperseded revokes the old certificate once probation is over.
	RevokeSuperseded bool
	// TakesCAFile says that its devices can tell a file of roots from their own certificate.
	TakesCAFile bool
	// EnrolmentGrace is how long an expired certificate can still be used for EST.
	EnrolmentGrace time.Duration
}

// A Template is the part of a profile that shapes the certificate itself.
type Template struct {
	// Issuer is the CA that signs at the moment.
	Issuer             KeyID
	Lifetime, Backdate time.Duration
	// In DNSNames and URIs, {id} stands for the device's id.
	DNSNames, URIs []string
	KeyUsage       x509.KeyUsage
	ExtKeyUsages   []x509.ExtKeyUsage
}

// A FileFormat says how a certificate is offered for download.
type FileFormat struct {
	// LeafOnly leaves out the issuing CA.
	LeafOnly bool
	DER      bool
}

// A Recipe is a digest of a [Template].
type Recipe uint64

// Recipe returns a value that changes when the template does.
func (t Template) Recipe() Recipe { return Recipe(digest(fmt.Sprint(t))) }

// spread is how much earlier than the renewal point a device may be renewed.
const spread = 0.15

// RenewAt spreads devices that were issued together over the weeks before the
// renewal point, so that they do not come due together again. It works from the
// certificate's own end, which its issuer may have cut short, and from when it
// was issued, since backdating would make a short-lived one due at birth.
func (p Profile) RenewAt(id DeviceID, issued, notAfter time.Time) time.Time {
	share := p.RenewalPoint * (1 - spread*fraction(string(id)))
	return issued.Add(time.Duration(share * float64(notAfter.Sub(issued)))).Truncate(time.Second)
}

// Profiles are the configured profiles.
type Profiles map[ProfileName]Profile

// Longest returns the longest lifetime and the longest probation among them.
func (all Profiles) Longest() (lifetime, probation time.Duration) {
	for _, p := range all {
		lifetime, probation = max(lifetime, p.Lifetime), max(probation, p.Probation)
	}
	return lifetime, probation
}

// Named returns the profile with this name.
func (all Profiles) Named(name ProfileName) (Profile, error) {
	p, ok := all[name]
	if !ok {
		return p, problem.Invalid.Errorf("profile %q is not in the configuration", Remark(string(name))).In("profile").
			WithHint("the profiles are %s", joined(slices.Sorted(maps.Keys(all))))
	}
	return p, nil
}

func joined[T ~string](words []T) string {
	parts := make([]string, len(words))
	for i, w := range words {
		parts[i] = string(w)
	}
	return strings.Join(parts, ", ")
}

// OneOf returns s as one of options, or an error that lists them.
func OneOf[T ~string](field, s string, options []T) (T, error) {
	if !slices.Contains(options, T(s)) {
		return "", problem.Invalid.Errorf("%s %q is not one of %s", field, Remark(s), joined(options)).In(field)
	}
	return T(s), nil
}

func digest(s string) uint64 {
	sum := sha256.Sum256([]byte(s))
	return binary.BigEndian.Uint64(sum[:])
}

// fraction maps s to a stable point in [0, 1).
func fraction(s string) float64 { return float64(digest(s)>>11) / (1 << 53) }
