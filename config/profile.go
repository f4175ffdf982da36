package config

import (
	"crypto/x509"
	"errors"
	"fmt"
	"math"
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"time"
)

const defaultProfile = "default"

// A Profile says what certificate a group of devices gets, and when.
type Profile struct {
	Lifetime time.Duration
	// RenewAt is the share of its life by which a certificate is renewed.
	RenewAt  float64
	Backdate time.Duration
	// DNSNames and URIs are subject alternative names, in which {id} stands for
	// the device's id.
	DNSNames, URIs []string
	KeyUsages      []x509.KeyUsage
	ExtKeyUsages   []x509.ExtKeyUsage
	// Content is "chain" or "leaf", and Encoding is "pem" or "der".
	Content, Encoding string
	// Confirm is the evidence that a rotation needs: "accepted", "downloaded" or "verified".
	Confirm string
	// Probation is how long after a rotation event 7002 undoes it.
	Probation time.Duration
	// ProbePort is where its devices serve TLS. Zero means that they are not probed.
	ProbePort int
	// RevokeSuperseded revokes a replaced certificate once probation is over.
	RevokeSuperseded bool
	// TakesCAFile says that its devices can be sent a file of roots.
	TakesCAFile bool
	// ESTGrace is how long an expired certificate can still be used to enrol again.
	ESTGrace time.Duration

	// Windows, if there are any, are the only times at which its devices are sent
	// anything. UrgentRenewal exempts a renewal that is overdue.
	Windows       []Window
	TimeZone      *time.Location
	UrgentRenewal bool
	Breaker       Breaker
}

// A Breaker paces automatic renewal, and stops it when devices refuse.
type Breaker struct {
	// Start renewals go out in each Step, until successes earn more.
	Start int
	Step  time.Duration
	// HaltAbove is the share of recent failures that stops it.
	HaltAbove float64
}

// DefaultProfile returns the values that every profile starts from.
func DefaultProfile() *Profile {
	return &Profile{
		Lifetime:      year,
		RenewAt:       2.0 / 3,
		Backdate:      day,
		KeyUsages:     []x509.KeyUsage{x509.KeyUsageDigitalSignature, x509.KeyUsageKeyEncipherment},
		ExtKeyUsages:  []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
		Content:       "chain",
		Encoding:      "pem",
		Confirm:       "downloaded",
		Probation:     time.Hour,
		UrgentRenewal: true,
		Breaker:       Breaker{Start: 10, Step: time.Second, HaltAbove: 0.2},
		ESTGrace:      30 * day,
	}
}

func (p *Profile) settings() map[string]setting {
	return map[string]setting{
		"lifetime":  one(&p.Lifetime, duration(10*time.Second, 50*year)),
		"renew_at":  one(&p.RenewAt, renewalPoint),
		"backdate":  one(&p.Backdate, duration(0, 7*day)),
		"dns_names": list(&p.DNSNames, dnsTemplate),
		"uris":      list(&p.URIs, uriTemplate),
		"key_usages": list(&p.KeyUsages, choice(map[string]x509.KeyUsage{
			"digital_signature": x509.KeyUsageDigitalSignature,
			"key_encipherment":  x509.KeyUsageKeyEncipherment,
			"key_agreement":     x509.KeyUsageKeyAgreement,
		})),
		"extended_key_usages": list(&p.ExtKeyUsages, choice(map[string]x509.ExtKeyUsage{
			"server_auth": x509.ExtKeyUsageServerAuth,
			"client_auth": x509.ExtKeyUsageClientAuth,
		})),
		"content":            one(&p.Content, word("chain", "leaf")),
		"encoding":           one(&p.Encoding, word("pem", "der")),
		"confirm":            one(&p.Confirm, word("accepted", "downloaded", "verified")),
		"revoke_superseded":  one(&p.RevokeSuperseded, yesOrNo),
		"takes_ca_file":      one(&p.TakesCAFile, yesOrNo),
		"est_grace":          one(&p.ESTGrace, duration(0, year)),
		"windows":            list(&p.Windows, window),
		"time_zone":          one(&p.TimeZone, timeZone),
		"urgent_renewal":     one(&p.UrgentRenewal, yesOrNo),
		"breaker.start":      one(&p.Breaker.Start, integer(1, math.MaxInt32)),
		"breaker.step":       one(&p.Breaker.Step, duration(time.Millisecond, day)),
		"breaker.halt_above": one(&p.Breaker.HaltAbove, share),
		"probe_port":         one(&p.ProbePort, integer(0, 65535)),
		"probation":          one(&p.Probation, duration(0, 30*day)),
	}
}

var profileName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9_-]{0,39}$`)

// renewalPoint reads 2/3, 66% or 0.66.
func renewalPoint(s string) (float64, error) {
	point, err := share(s)
	if err != nil || point < 0.1 || point > 0.9 {
		return 0, errors.New("want a share of the lifetime from 10% to 90%, such as 2/3 or 75%")
	}
	return point, nil
}

func fraction(s string) (float64, error) {
	top, bottom, ok := strings.Cut(s, "/")
	if !ok {
		bottom = "1"
		if percent, ok := strings.CutSuffix(s, "%"); ok {
			top, bottom = percent, "100"
		}
	}
	a, errA := strconv.ParseFloat(strings.TrimSpace(top), 64)
	b, errB := strconv.ParseFloat(strings.TrimSpace(bottom), 64)
	return a / b, errors.Join(errA, errB)
}

func dnsTemplate(s string) (string, error) {
	if !hostName.MatchString(strings.ReplaceAll(s, "{id}", "id")) {
		return "", errors.New(`want a DNS name, such as "{id}.lights.example"`)
	}
	return s, nil
}

func uriTemplate(s string) (string, error) {
	example := strings.ReplaceAll(s, "{id}", "id")
	if u, err := url.Parse(example); err != nil || !u.IsAbs() || strings.ContainsAny(example, "{} ") {
		return "", fmt.Errorf("want an absolute URI, such as %q", "urn:example:device:{id}")
	}
	return s, nil
}
