package server

import (
	"time"

	"github.com/lamplighter-pki/lamplighter/config"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
)

// leaseMargin is the time to store an answer, beyond the exchange itself.
const leaseMargin = 10 * time.Second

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
			RevokeSuperseded: p.RevokeSuperseded, TakesCAFile: p.TakesCAFile, EnrolmentGrace: p.ESTGrace,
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
