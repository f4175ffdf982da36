package server

import (
	"context"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"time"

	"github.com/go-chi/chi/v5"

	"github.com/lamplighter-pki/lamplighter/config"
	"github.com/lamplighter-pki/lamplighter/internal/api"
	"github.com/lamplighter-pki/lamplighter/internal/audit"
	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/firmware"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/gxf"
	"github.com/lamplighter-pki/lamplighter/internal/inventory"
	"github.com/lamplighter-pki/lamplighter/internal/loop"
	"github.com/lamplighter-pki/lamplighter/issuer"
	"github.com/lamplighter-pki/lamplighter/pusher"
)

// leaseMargin is the time to store an answer, beyond the exchange itself.
const leaseMargin = 10 * time.Second

// openAudit sets up all that feeds, seals and forwards the audit log.
func (s *Server) openAudit(ctx context.Context) (err error) {
	c := s.options.Config
	if s.audit, err = audit.New(s.store, s.keys.Audit()); err != nil {
		return err
	}
	s.gate = auth.NewGate(s.store)
	s.loops = append(s.loops,
		loop.Loop{Name: "sealing the audit log", Step: s.audit.Seal},
		loop.Loop{Name: "summarising refusals", Step: s.gate.Summarise},
		loop.Loop{Name: "taking up a new admin token", Step: s.honourClaim},
	)
	if c.Syslog.URL != "" {
		forwarder, err := audit.NewForwarder(s.audit, c.Syslog)
		if err != nil {
			return err
		}
		s.loops = append(s.loops, loop.Loop{Name: "forwarding to syslog", Step: forwarder.Forward, Poll: 4 * s.options.Poll})
	}
	return s.audit.NoteStart(ctx, c.Stated())
}

// wire builds the use cases, and the fronts and loops on top of them.
func (s *Server) wire(ctx context.Context) error {
	c, log := s.options.Config, s.options.Log
	profiles, timing := profilesOf(c), timingOf(c)
	metrics := s.newRegistry()

	certificates := issuer.New(issuer.Options{Store: s.store, Keys: s.keys, Profiles: profiles, Timing: timing, Log: log, Metrics: metrics})
	images := firmware.New(s.store, timing, log)
	transports, err := s.transports()
	if err != nil {
		return err
	}
	devices := inventory.New(inventory.Options{Store: s.store, Profiles: profiles, Timing: timing, Transports: slices.Collect(maps.Keys(transports)), Scratch: string(s.dir)})
	// Nobody is let in to see half an import.
	if _, err := devices.FinishImport(ctx); err != nil {
		log.Warn("cannot finish the import that was interrupted, and will try again", "error", err)
	}
	if c.Devices.ProbeEvery > 0 {
		s.loops = append(s.loops, loop.Loop{Name: "the scan", Step: devices.Scan(c.Devices.ProbeEvery)})
	}
	jobs := pusher.Jobs{Store: s.store, Owners: map[fleet.Kind]pusher.Owner{
		fleet.KindCertificate: certificates, fleet.KindCertificateURL: certificates, fleet.KindProbe: devices,
		fleet.KindFirmwareUpdate: images, fleet.KindFirmwareSwitch: images, fleet.KindFirmwareVersion: images,
	}}

	s.platform = pusher.NewPlatform(pusher.PlatformOptions{
		Store: s.store, Keys: s.keys, Timing: timing, TimeOffset: c.Devices.TimeOffset, Refusals: s.gate.Refusals, Log: log, Metrics: metrics,
	})
	s.dispatcher = pusher.NewDispatcher(pusher.Options{
		Store: s.store, Timing: timing, Domain: s.Domain(), Rate: c.Rate, Concurrency: c.Devices.Concurrency, Log: log, Metrics: metrics,
		Transports: transports, Prober: pusher.Prober{Dialer: s.options.Dialer, Timeout: c.Devices.Timeout},
	})
	s.loops = append(s.loops,
		loop.Loop{Name: "finishing an import", Step: devices.FinishImport},
		loop.Loop{Name: "the scheduler", Step: certificates.ReviewDue, Wake: s.store.ReviewsReady()},
		loop.Loop{Name: "the dispatcher", Step: s.dispatcher.SendDue, Wake: s.store.JobsReady()},
	)

	files := chi.NewRouter()
	files.Get(fleet.CertificatePrefix+"*", certificates.ServeCertificate)
	files.Head(fleet.CertificatePrefix+"*", certificates.ServeCertificate)
	files.Get("/*", images.ServeImage)
	files.Head("/*", images.ServeImage)
	s.files = files

	front := chi.NewRouter()
	front.Get("/healthz", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ok") })
	front.Get("/readyz", s.ready)
	soap := &gxf.Server{Schema: c.SOAP.Dialect == "schema", Gate: s.gate, Inventory: devices, Issuer: certificates, Firmware: images, Jobs: jobs, Log: log}
	if s.clientCAs != nil {
		soap.Organisations = &auth.Organisations{Gate: s.gate, Store: s.store, Roots: s.clientCAs, Issued: s.keys.Issued}
	}
	front.Handle(gxf.Prefix+"/*", soap)
	front.Handle("/*", api.New(api.Services{
		Gate: s.gate, Tokens: auth.NewTokens(s.store), Audit: s.audit, Clock: s.store.Now,
		Inventory: devices, Issuer: certificates, Firmware: images, Jobs: jobs,
		Listeners: api.Listeners{OSLP: s.listeners.oslp.Addr().String(), Domain: s.Domain()},
		Metrics:   metricsHandler(metrics), Log: log,
	}))
	s.api = front
	return nil
}

func (s *Server) transports() (map[fleet.Transport]pusher.Transport, error) {
	c := s.options.Config
	transports := map[fleet.Transport]pusher.Transport{
		fleet.TransportOSLP: pusher.Direct{Keys: s.keys, Dialer: s.options.Dialer, Timeout: c.Devices.Timeout},
	}
	if c.GXF.URL == "" {
		return transports, nil
	}
	gateway, err := gxf.NewTransport(c.GXF, c.Devices.Timeout)
	transports[fleet.TransportGXF] = gateway
	return transports, err
}

func (s *Server) ready(w http.ResponseWriter, r *http.Request) {
	if err := s.store.Check(r.Context()); err != nil {
		http.Error(w, err.Error(), http.StatusServiceUnavailable)
		return
	}
	fmt.Fprintln(w, "ok")
}

func timingOf(c *config.Config) fleet.Timing {
	return fleet.Timing{
		Deadline: c.Jobs.Deadline, EvidenceTimeout: c.Jobs.EvidenceTimeout, FirmwareTimeout: c.Jobs.FirmwareTimeout, TicketTimeout: c.GXF.ResultTimeout,
		RetryMin: c.Jobs.RetryMin, RetryMax: c.Jobs.RetryMax, Lease: c.Devices.Timeout + leaseMargin,
	}
}

func profilesOf(c *config.Config) fleet.Profiles {
	profiles := fleet.Profiles{}
	for name, p := range c.Profiles {
		profile := fleet.Profile{
			Name: fleet.ProfileName(name), RenewalPoint: p.RenewAt, Confirm: fleet.Level(p.Confirm), Probation: p.Probation, ProbePort: uint16(p.ProbePort),
			File:     fleet.FileFormat{LeafOnly: p.Content == "leaf", DER: p.Encoding == "der"},
			Template: fleet.Template{Lifetime: p.Lifetime, Backdate: p.Backdate, DNSNames: p.DNSNames, URIs: p.URIs, ExtKeyUsages: p.ExtKeyUsages},
		}
		for _, usage := range p.KeyUsages {
			profile.KeyUsage |= usage
		}
		profiles[profile.Name] = profile
	}
	return profiles
}
