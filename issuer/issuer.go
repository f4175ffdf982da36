// Package issuer decides which certificates are due, has them signed, and serves
// each at its certificateUrl.
//
// It stores a certificate together with the job that is to deliver it, and
// leaves the delivery to package pusher. It is a part of the service, not a
// library: its types come from internal packages.
package issuer

import (
	"context"
	"crypto/x509/pkix"
	"errors"
	"log/slog"
	"net/url"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/lamplighter-pki/lamplighter/ca"
	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/barred"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/keyring"
	"github.com/lamplighter-pki/lamplighter/internal/loop"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
	"github.com/lamplighter-pki/lamplighter/internal/store"
)

// Options are what an [Issuer] works with.
type Options struct {
	Store    store.Store
	Keys     *keyring.Keyring
	Profiles fleet.Profiles
	Timing   fleet.Timing
	Log      *slog.Logger
	Metrics  prometheus.Registerer
}

// An Issuer owns the use cases that concern certificates.
type Issuer struct {
	store     store.Store
	keys      *keyring.Keyring
	profiles  fleet.Profiles
	timing    fleet.Timing
	log       *loop.QuietLog
	barred    barred.List
	spreading sync.Mutex
	own       store.Table[ownCertificate]

	signed, downloads prometheus.Counter
}

// New returns an Issuer.
func New(o Options) *Issuer {
	counter := func(name, help string) prometheus.Counter {
		return promauto.With(o.Metrics).NewCounter(prometheus.CounterOpts{Name: name, Help: help})
	}
	return &Issuer{
		store: o.Store, keys: o.Keys, profiles: o.Profiles, timing: o.Timing, log: loop.Quiet(o.Log),
		barred: barred.In(o.Store), own: store.NewTable[ownCertificate](o.Store, "own-certificates"),
		signed:    counter("lamplighter_certificates_signed_total", "Device certificates signed."),
		downloads: counter("lamplighter_certificate_downloads_total", "Certificate files sent whole."),
	}
}

// Rotate starts replacing a device's certificate, or joins the rotation that is open.
func (i *Issuer) Rotate(ctx context.Context, caller auth.Caller, id fleet.DeviceID, order fleet.Order) (job fleet.Job, err error) {
	if _, err := i.keys.Refresh(ctx); err != nil { // another node may just have revoked the issuer
		return job, err
	}
	// If the device changes between the signing and the storing, sign again.
	for range 3 {
		if job, err = i.rotate(ctx, caller, id, order); !errors.Is(err, fleet.ErrNeedsCertificate) {
			break
		}
	}
	return job, err
}

func (i *Issuer) rotate(ctx context.Context, caller auth.Caller, id fleet.DeviceID, order fleet.Order) (job fleet.Job, err error) {
	device, err := caller.Device(ctx, i.store, auth.Operate, id)
	if err != nil {
		return job, err
	}
	profile, fresh, err := i.prepare(&device)
	if err != nil {
		return job, err
	}
	return caller.Start(ctx, i.store, id, func(d *fleet.Dossier) (*fleet.Job, error) { return d.Rotate(profile, fresh, order, i.timing) })
}

// PassURL has a device fetch a certificate from elsewhere. We never fetch it.
func (i *Issuer) PassURL(ctx context.Context, caller auth.Caller, id fleet.DeviceID, domain, path string, order fleet.Order) (fleet.Job, error) {
	return caller.Start(ctx, i.store, id, func(d *fleet.Dossier) (*fleet.Job, error) { return d.PassCertificateURL(domain, path, order, i.timing) })
}

// Repeat starts a certificate job like one that has ended.
func (i *Issuer) Repeat(ctx context.Context, caller auth.Caller, j fleet.Job) (fleet.Job, error) {
	if j.Kind == fleet.KindCertificateURL {
		return i.PassURL(ctx, caller, j.Device, j.Target.Domain, j.Target.Path, j.Again())
	}
	return i.Rotate(ctx, caller, j.Device, j.Again())
}

// Prepare signs what a rotation of the device would need, for a caller that opens it
// itself. With anew, it does so even if one is open, which the caller will end.
func (i *Issuer) Prepare(ctx context.Context, id fleet.DeviceID, anew bool) (fleet.Profile, *fleet.Issued, error) {
	device, err := i.store.Device(ctx, id)
	if err != nil {
		return fleet.Profile{}, nil, problem.Unavailable.Errorf("%w", err)
	}
	if j := device.Rotation; j != "" && (anew || slices.ContainsFunc(device.Memberships, func(m fleet.Membership) bool { return m.Job == j })) {
		device.Rotation, device.Pending = "", nil
	}
	return i.prepare(&device)
}

// prepare signs the device's next certificate, unless it has one waiting. The
// certificate leaves the service only by way of the store, so one that is never
// stored does no harm.
func (i *Issuer) prepare(device *fleet.Device) (fleet.Profile, *fleet.Issued, error) {
	profile := i.profiles[device.Profile]
	profile.Issuer = i.keys.Keys().Issuer().ID
	if device.Retired() || device.Quarantined() || !device.NeedsCertificate(profile, i.store.Now()) {
		return profile, nil, nil
	}
	fresh, err := i.sign(device, &profile)
	return profile, fresh, err
}

// sign has the active CA certify the device's key, and notes that CA in the
// profile. A [problem.Unavailable] error may pass by itself; others will not.
func (i *Issuer) sign(device *fleet.Device, profile *fleet.Profile) (*fleet.Issued, error) {
	if _, err := i.profiles.Named(device.Profile); err != nil {
		return nil, err
	}
	issuer, now := i.keys.Keys().Issuer(), i.store.Now()
	profile.Issuer = issuer.ID
	request, err := requestFor(device, profile.Template, now)
	if err != nil {
		return nil, err
	}
	request.Links = i.keys.Links(fleet.ShardOf(issuer.ID, device.ID))
	certificate, err := issuer.Restricted.Sign(request)
	switch {
	case errors.Is(err, ca.ErrName), errors.Is(err, ca.ErrWeakKey):
		return nil, problem.Conflict.Errorf("profile %s does not suit device %s: %w", profile.Name, device.ID, err)
	case errors.Is(err, ca.ErrIssuerExpiring):
		return nil, problem.Conflict.Errorf("%w", err).WithHint("ca rollover replaces it")
	case err != nil:
		return nil, problem.Unavailable.Errorf("%w", err)
	}
	i.signed.Inc()
	return &fleet.Issued{Certificate: certificate, At: now}, nil
}

func requestFor(device *fleet.Device, t fleet.Template, now time.Time) (ca.Request, error) {
	id := string(device.ID)
	key, err := device.CertificateKey().Parse()
	if err != nil {
		return ca.Request{}, err
	}
	r := ca.Request{
		PublicKey: key, Subject: pkix.Name{CommonName: id},
		KeyUsage: t.KeyUsage, ExtKeyUsage: t.ExtKeyUsages,
		Now: now, Backdate: t.Backdate, Lifetime: t.Lifetime,
	}
	for _, name := range t.DNSNames {
		r.DNSNames = append(r.DNSNames, strings.ReplaceAll(name, "{id}", id))
	}
	for _, pattern := range t.URIs {
		// Escaped in full, an id cannot add a host, a path or a query.
		uri, err := url.Parse(strings.ReplaceAll(pattern, "{id}", url.QueryEscape(id)))
		if err != nil {
			return r, problem.Conflict.Errorf("device %s makes no valid URI: %w", id, err)
		}
		r.URIs = append(r.URIs, uri)
	}
	return r, nil
}
