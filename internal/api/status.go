package api

import (
	"context"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/alert"
	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
)

// Status is the fleet at a glance.
type Status struct {
	Devices   DeviceCounts         `json:"devices"`
	Evidence  map[fleet.Level]int  `json:"evidence" doc:"Devices by what proves their current certificate"`
	Failures  map[fleet.Reason]int `json:"failures" doc:"Failing devices by reason"`
	Jobs      map[fleet.State]int  `json:"jobs"`
	CA        CAStatus             `json:"ca"`
	Listeners Listeners            `json:"listeners"`
	Alerts    []alert.Alert        `json:"alerts" nullable:"false"`
}

// DeviceCounts count devices by the standing of their certificates.
type DeviceCounts struct {
	Total                int `json:"total" doc:"In service, so without the retired"`
	WithValidCertificate int `json:"with_valid_certificate" doc:"Includes due and overdue"`
	Due                  int `json:"due"`
	Overdue              int `json:"overdue"`
	Expired              int `json:"expired"`
	Missing              int `json:"missing"`
	Unregistered         int `json:"unregistered" doc:"Cannot be reached until they register"`
	Failing              int `json:"failing" doc:"Their last rotation or firmware change failed"`
	Quarantined          int `json:"quarantined"`
	Drifted              int `json:"drifted"`
	Observed             int `json:"observed" doc:"Watched, but not renewed"`
	Retired              int `json:"retired"`
}

// Listeners say where devices find the service.
type Listeners struct {
	OSLP   string `json:"oslp"`
	Domain string `json:"domain" doc:"The name that devices download from"`
}

// CAStatus is the issuing CA.
type CAStatus struct {
	Name     string    `json:"name"`
	NotAfter time.Time `json:"not_after"`
}

func (r *routes) statusRoutes() {
	type query struct {
		Organisation fleet.Organisation `query:"organisation"`
	}
	handle(r, operation{route: "GET /status", id: "get-status", summary: "Count devices and jobs"},
		func(ctx context.Context, caller auth.Caller, in *query) (Status, error) {
			return r.Status(ctx, caller, in.Organisation)
		})
}

// Status returns the figures of an organisation, or of all that the caller sees.
func (s Services) Status(ctx context.Context, caller auth.Caller, organisation fleet.Organisation) (Status, error) {
	counts, err := s.Inventory.Counts(ctx, caller, organisation)
	if err != nil {
		return Status{}, err
	}
	alerts, err := s.Alerts.List(ctx, caller)
	keys := s.Rollover.Keyring.Keys()
	issuer, standing, marks := keys.Issuer(), counts.Standings(keys.RevokedIssuers()), fleet.Breakdown[string](counts, fleet.ByMark)
	return Status{
		Devices: DeviceCounts{
			Total:                counts.Sum(fleet.ByStanding) - standing[fleet.Retired],
			WithValidCertificate: standing[fleet.Valid] + standing[fleet.Due] + standing[fleet.Overdue],
			Due:                  standing[fleet.Due], Overdue: standing[fleet.Overdue], Expired: standing[fleet.Expired],
			Missing: standing[fleet.Missing], Quarantined: standing[fleet.Quarantined], Retired: standing[fleet.Retired],
			Unregistered: counts.Sum(fleet.Unregistered), Failing: counts.Sum(fleet.ByTrouble),
			Drifted: marks[fleet.MarkDrifted], Observed: marks[fleet.MarkObserved],
		},
		Evidence:  fleet.Breakdown(counts, fleet.ByEvidence, fleet.Levels...),
		Failures:  fleet.Breakdown[fleet.Reason](counts, fleet.ByTrouble),
		Jobs:      fleet.Breakdown(counts, fleet.ByState, fleet.States...),
		CA:        CAStatus{Name: issuer.Certificate().Subject.CommonName, NotAfter: issuer.NotAfter()},
		Listeners: s.Listeners, Alerts: alerts,
	}, err
}
