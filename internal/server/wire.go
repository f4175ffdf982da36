package server

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/alert"
	"github.com/lamplighter-pki/lamplighter/internal/api"
	"github.com/lamplighter-pki/lamplighter/internal/audit"
	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/campaign"
	"github.com/lamplighter-pki/lamplighter/internal/firmware"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/gxf"
	"github.com/lamplighter-pki/lamplighter/internal/inventory"
	"github.com/lamplighter-pki/lamplighter/internal/loop"
	"github.com/lamplighter-pki/lamplighter/internal/rollover"
	"github.com/lamplighter-pki/lamplighter/issuer"
	"github.com/lamplighter-pki/lamplighter/pusher"
)

// everywhere adds a loop that rests for so many polls between its steps.
func (s *Server) everywhere(polls time.Duration, name string, step func(context.Context) (bool, error)) {
	s.loops = append(s.loops, loop.Loop{Name: name, Step: step, Poll: polls * s.options.Poll})
}

// every is the same for work that has one owner among the nodes.
func (s *Server) every(polls time.Duration, name string, step func(context.Context) (bool, error)) {
	s.everywhere(polls, name, s.leading(step))
}

func (s *Server) leading(step func(context.Context) (bool, error)) func(context.Context) (bool, error) {
	return func(ctx context.Context) (bool, error) {
		if !s.store.Leads() {
			return false, nil
		}
		return step(ctx)
	}
}

// openAudit sets up all that feeds, seals and forwards the audit log.
func (s *Server) openAudit(ctx context.Context) (err error) {
	c, u := s.options.Config, &s.services
	if u.Audit, err = audit.New(s.store, s.keys.Keys().Audit); err != nil {
		return err
	}
	u.Gate, u.Tokens = auth.NewGate(s.store), auth.NewTokens(s.store)
	s.every(1, "sealing the audit log", u.Audit.Seal)
	s.everywhere(4, "summarising refusals", u.Gate.Summarise)
	s.everywhere(4, "taking up a new admin token", s.honourClaim)
	if c.Syslog.URL != "" {
		if s.forwarder, err = audit.NewForwarder(u.Audit, c.Syslog); err != nil {
			return err
		}
		s.every(4, "forwarding to syslog", s.forwarder.Forward)
	}
	return u.Audit.NoteStart(ctx, c.Stated())
}

// wire builds the use cases, and the loops that drive them.
func (s *Server) wire(ctx context.Context) error {
	c, log, u := s.options.Config, s.options.Log, &s.services
	profiles, timing, metrics := profilesOf(c), timingOf(c), s.newRegistry()
	transports, err := s.transports()
	if err != nil {
		return err
	}
	u.Clock, u.Log, u.Metrics = s.store.Now, log, metricsHandler(metrics)
	u.Listeners = api.Listeners{OSLP: s.listeners.oslp.Addr().String(), Domain: s.Domain()}
	u.Issuer = issuer.New(issuer.Options{Store: s.store, Keys: s.keys, Profiles: profiles, Timing: timing, Log: log, Metrics: metrics})
	u.Firmware = firmware.New(s.store, timing, log)
	u.Rollover = &rollover.Service{Store: s.store, Keyring: s.keys, Profiles: profiles, Timing: timing}
	u.Inventory = inventory.New(inventory.Options{
		Store: s.store, Profiles: profiles, Timing: timing, Transports: slices.Collect(maps.Keys(transports)), Scratch: string(s.dir),
		NewcomerTrust: func() fleet.PlatformTrust { return s.keys.Keys().NewcomerTrust() },
	})
	u.Jobs = pusher.Jobs{Store: s.store, Owners: map[fleet.Kind]pusher.Owner{
		fleet.KindCertificate: u.Issuer, fleet.KindCertificateURL: u.Issuer, fleet.KindProbe: u.Inventory,
		fleet.KindFirmwareUpdate: u.Firmware, fleet.KindFirmwareSwitch: u.Firmware, fleet.KindFirmwareVersion: u.Firmware,
		fleet.KindTrustBundle: u.Rollover, fleet.KindPlatformKey: u.Rollover,
	}}
	u.Campaigns = &campaign.Service{
		Store: s.store, Issuer: u.Issuer, Firmware: u.Firmware, Keyring: s.keys, Profiles: profiles, Timing: timing, Rate: c.Rate, ApprovalAbove: c.ApprovalAbove,
	}
	u.Brakes = campaign.NewBrakes(s.store, c.Profiles)
	u.Alerts = &alert.Watch{Store: s.store, Keyring: s.keys, Campaigns: u.Campaigns, Brakes: u.Brakes, Profiles: profiles, Webhooks: c.Webhooks}
	s.platform = pusher.NewPlatform(pusher.PlatformOptions{
		Store: s.store, Keys: s.keys, Timing: timing, TimeOffset: c.Devices.TimeOffset, Refusals: u.Gate.Refusals, Log: log, Metrics: metrics,
	})
	s.dispatcher = pusher.NewDispatcher(pusher.Options{
		Store: s.store, Timing: timing, Domain: s.Domain(), Rate: c.Rate, Concurrency: c.Devices.Concurrency, Log: log, Metrics: metrics,
		Brakes: u.Brakes, Transports: transports, Prober: pusher.Prober{Dialer: s.options.Dialer, Timeout: c.Devices.Timeout},
	})

	s.loops = append(s.loops,
		loop.Loop{Name: "the scheduler", Step: s.leading(u.Issuer.ReviewDue), Wake: s.store.ReviewsReady()},
		loop.Loop{Name: "the dispatcher", Step: s.dispatcher.SendDue, Wake: s.store.JobsReady()},
	)
	s.every(1, "a campaign", u.Campaigns.Step)
	s.every(4, "looking for alerts", u.Alerts.Look)
	for _, deliver := range u.Alerts.Deliverers() {
		s.every(4, "an alert", deliver)
	}
	s.everywhere(4, "reading the keys", s.followKeys)
	s.every(4, "signing CRLs", u.Issuer.RefreshCRLs)
	s.every(4, "tending the CA", u.Rollover.Tend)
	s.every(4, "pushing a rollover", u.Rollover.Push())
	s.every(20, "barring a key", u.Issuer.SpreadBars)
	s.every(20, "finishing an import", u.Inventory.FinishImport)
	s.every(240, "dropping old uploads", u.Inventory.DropStaged)
	if c.Devices.ProbeEvery > 0 {
		s.every(4, "the scan", u.Inventory.Scan(c.Devices.ProbeEvery))
	}

	// Nobody is let in to see half an import.
	if _, err := u.Inventory.FinishImport(ctx); err != nil {
		log.Warn("cannot finish the import that was interrupted, and will try again", "error", err)
	}
	return s.secure(ctx, u.Issuer)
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
