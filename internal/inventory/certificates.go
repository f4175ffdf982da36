package inventory

import (
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/lamplighter-pki/lamplighter/ca"
	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/pemfile"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
	"github.com/lamplighter-pki/lamplighter/internal/store"
)

// A CertificateSummary says what became of the certificates in a bundle.
type CertificateSummary struct {
	Summary
	// Authorities counts CA certificates, and Older those that a newer one for the
	// same device displaced. PrivateKeys were found, and not stored.
	Authorities, Older, PrivateKeys int
	// Unmatched says of each of the rest why it was left out.
	Unmatched []string
}

// A candidate is what matching needs of a certificate. A hundred thousand parsed
// ones would take ten times the memory.
type candidate struct {
	der                 []byte
	number              int
	label               string
	names               []fleet.DeviceID
	key                 fleet.PublicKey
	notBefore, notAfter time.Time
}

// ImportCertificates gives devices the certificates that they hold already.
func (inv *Inventory) ImportCertificates(ctx context.Context, caller auth.Caller, upload io.Reader, o ImportOptions) (s CertificateSummary, err error) {
	if err := caller.Require(auth.Operate); err != nil {
		return s, err
	}
	data, err := io.ReadAll(upload)
	if err != nil {
		return s, err
	}
	bundle := pemfile.Scan(data)
	if s.PrivateKeys = bundle.PrivateKeys; len(bundle.Certificates) == 0 {
		return s, problem.Invalid.Errorf("there is no certificate in PEM, DER or PKCS#7")
	}
	newest, err := inv.match(ctx, caller, bundle.Certificates, &s)
	if err != nil {
		return s, err
	}
	s.Summary, err = inv.run(ctx, caller, o, func(p *plan) error {
		for id, c := range newest {
			parsed, err := x509.ParseCertificate(c.der)
			if err != nil {
				return err
			}
			if device, err := inv.store.Device(ctx, id); err == nil && device.HasNewerThan(parsed) {
				s.leaveOut(c.label, fmt.Sprintf("device %s got its current certificate later; if it serves this one, probe it and accept that", id))
			} else if err := p.add(ctx, c.number, fleet.Entry{ID: id, Certificate: parsed}, nil); err != nil {
				return err
			}
		}
		return nil
	})
	if faults, ok := errors.AsType[*Faults](err); ok {
		for i := range faults.List {
			faults.List[i].Line = 0 // each names its device instead
		}
	}
	return s, err
}

func (s *CertificateSummary) leaveOut(label, why string) {
	s.Unmatched = append(s.Unmatched, label+": "+why)
}

// match finds each certificate's device, and keeps the newest for each.
func (inv *Inventory) match(ctx context.Context, caller auth.Caller, certificates [][]byte, s *CertificateSummary) (map[fleet.DeviceID]candidate, error) {
	candidates, err := s.read(certificates, inv.store.Now())
	if err != nil {
		return nil, err
	}
	named, holders := map[fleet.DeviceID]bool{}, map[fleet.PublicKey][]fleet.DeviceID{}
	for _, c := range candidates {
		holders[c.key] = nil
		for _, name := range c.names {
			named[name] = false
		}
	}
	for d, err := range store.AllDevices(ctx, inv.store, fleet.DeviceFilter{Organisation: caller.Organisation}) {
		if err != nil {
			return nil, err
		} else if d.Retired() {
			continue
		}
		if _, wanted := named[d.ID]; wanted {
			named[d.ID] = true
		}
		for _, key := range slices.Compact([]fleet.PublicKey{d.Key, d.TLSKey}) {
			if ids, wanted := holders[key]; wanted {
				holders[key] = append(ids, d.ID)
			}
		}
	}

	newest := map[fleet.DeviceID]candidate{}
	for _, c := range candidates {
		id, why := choose(slices.DeleteFunc(c.names, func(name fleet.DeviceID) bool { return !named[name] }), holders[c.key])
		other, contested := newest[id]
		if why != "" {
			s.leaveOut(c.label, why)
			continue
		} else if contested {
			s.Older++
		}
		if !contested || fleet.Newer(c.notBefore, c.notAfter, other.notBefore, other.notAfter) {
			newest[id] = c
		}
	}
	return newest, nil
}

func choose(byName, byKey []fleet.DeviceID) (id fleet.DeviceID, whyNot string) {
	switch {
	case len(byName) > 0 && len(byKey) > 0 && !slices.Contains(byKey, byName[0]):
		return "", fmt.Sprintf("it names device %s, but has the key of device %s", byName[0], byKey[0])
	case len(byName) > 0:
		return byName[0], ""
	case len(byKey) == 1:
		return byKey[0], ""
	case len(byKey) > 1:
		return "", "several devices have its key, and it names none"
	}
	return "", "no device has its name or its key"
}

func (s *CertificateSummary) read(certificates [][]byte, now time.Time) (candidates []candidate, _ error) {
	for i, der := range certificates {
		c, err := x509.ParseCertificate(der)
		if err != nil {
			return nil, problem.Invalid.Errorf("certificate %d is damaged or cut off, so nothing was imported", i+1)
		}
		label := fmt.Sprintf("%q, serial %s", fleet.Remark(c.Subject.CommonName), fleet.SerialOf(c.SerialNumber))
		switch {
		case isAuthority(c):
			s.Authorities++
		case ca.CheckKey(c.PublicKey) != nil:
			s.leaveOut(label, "it could not be renewed: "+ca.CheckKey(c.PublicKey).Error())
		case c.NotBefore.After(now):
			s.leaveOut(label, "it is not valid yet")
		default:
			candidates = append(candidates, candidate{der, i + 1, label, namesIn(c), fleet.PublicKey(c.RawSubjectPublicKeyInfo), c.NotBefore, c.NotAfter})
		}
	}
	return candidates, nil
}

// namesIn returns what might be a device's id, the likeliest first.
func namesIn(c *x509.Certificate) (ids []fleet.DeviceID) {
	names := append([]string{c.Subject.CommonName, c.Subject.SerialNumber}, c.DNSNames...)
	for _, name := range names {
		ids = append(ids, fleet.DeviceID(name))
	}
	for _, name := range names {
		if label, _, ok := strings.Cut(name, "."); ok && net.ParseIP(name) == nil {
			ids = append(ids, fleet.DeviceID(label))
		}
	}
	return ids
}
