package alert

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/campaign"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/keyring"
)

// The alerts.
const (
	Expired     Name = "certificates_expired"
	Overdue     Name = "certificates_overdue"
	Failing     Name = "devices_failing"
	Drifted     Name = "devices_drifted"
	Quarantined Name = "devices_quarantined"
	Halted      Name = "campaign_halted"
	Tripped     Name = "renewal_halted"
	Paused      Name = "sending_paused"
	Ending      Name = "issuer_ending"
	StaleCRL    Name = "crl_stale"
	Stalled     Name = "scheduler_stalled"
	NoBackup    Name = "backup_overdue"
	Damaged     Name = "store_damaged"
)

// Names lists them all.
var Names = []Name{Expired, Overdue, Failing, Drifted, Quarantined, Halted, Tripped, Paused, Ending, StaleCRL, Stalled, NoBackup, Damaged}

// passing conditions also hold for a moment when all is well, as after a start.
// They are alerts once they have lasted for patience.
var passing = map[Name]bool{StaleCRL: true, Stalled: true, NoBackup: true}

const (
	patience = 2 * time.Minute
	// stalledAfter is more than a mass renewal keeps a device waiting for its turn.
	stalledAfter = 30 * time.Minute
)

func (w *Watch) lasting(found []Alert) []Alert {
	now, suspected := w.Store.Now(), map[string]time.Time{}
	found = slices.DeleteFunc(found, func(a Alert) bool {
		suspected[a.key()] = cmp.Or(w.suspected[a.key()], now)
		return passing[a.Name] && now.Sub(suspected[a.key()]) < patience
	})
	w.suspected = suspected
	return found
}

type findings []Alert

func (f *findings) add(holds bool, name Name, critical bool, subject, format string, args ...any) {
	if holds {
		*f = append(*f, Alert{Name: name, Subject: subject, Critical: critical, Summary: fmt.Sprintf(format, args...)})
	}
}

func (w *Watch) conditions(ctx context.Context, caller auth.Caller) ([]Alert, error) {
	counts, errCounts := w.Store.Counts(ctx, caller.Organisation)
	campaigns, errCampaigns := w.Campaigns.List(ctx, caller)
	holds, errHolds := w.Brakes.Holds(ctx)
	var f findings
	devices := func(name Name, critical bool, n int, what string) {
		f.add(n > 0, name, critical, "", "devices %s: %d", what, n)
	}
	standing := fleet.Breakdown[fleet.Standing](counts, fleet.ByStanding)
	devices(Expired, true, standing[fleet.Expired], "whose certificate has expired")
	devices(Overdue, false, standing[fleet.Overdue], "whose renewal is overdue")
	devices(Quarantined, false, standing[fleet.Quarantined], "in quarantine")
	devices(Failing, false, counts.Sum(fleet.ByTrouble), "whose last change failed")
	devices(Drifted, false, counts[fleet.Counter{Group: fleet.ByMark, Name: fleet.MarkDrifted}], "that serve another certificate than their own")

	for _, c := range campaigns {
		f.add(c.State == campaign.Halted, Halted, true, string(c.ID), "the %s campaign %s has halted: %s", c.Kind, c.ID, c.Why)
	}
	for _, name := range slices.Sorted(maps.Keys(holds)) {
		why, all := holds[name].Why, fleet.ProfileName(name) == campaign.Everything
		if caller.Organisation != "" {
			why = "ask an operator"
		}
		f.add(all, Paused, false, "", "all sending is paused (%s)", why)
		f.add(!all, Tripped, true, name, "automatic renewal of the profile %s has stopped, until resume --profile %[1]s: %[2]s", name, why)
	}
	err := w.despiteDamage(&f, caller, errCounts, errCampaigns, errHolds, w.ownHealth(ctx, &f))
	return f, err
}

func (w *Watch) ownHealth(ctx context.Context, f *findings) error {
	keys, now := w.Keyring.Keys(), w.Store.Now()
	lifetime, _ := w.Profiles.Longest()
	end := keys.Issuer().NotAfter()
	f.add(end.Sub(now) < lifetime, Ending, end.Sub(now) < lifetime/4, "", "the issuing CA ends on %s, which cuts certificates short, and then stops them", end.Format(time.DateOnly))

	stale, errStale := w.Store.StaleCRLs(ctx)
	for _, a := range slices.Concat(keys.Roots, keys.Issuers) {
		if i := slices.IndexFunc(stale, func(s fleet.Shard) bool { return s.Issuer == a.ID }); i >= 0 && a.State != keyring.Retired {
			crl, err := w.Store.CRL(ctx, stale[i])
			// A root in a safe is behind for months before that matters.
			late := a.Signs != nil || now.Sub(crl.ThisUpdate) > 300*24*time.Hour
			f.add(err == nil && late && now.Before(a.NotAfter()), StaleCRL, true, string(a.ID), "a CRL of %s is due, and is not being signed", a.Certificate().Subject.CommonName)
		}
	}
	f.add(w.BackupLate != nil && w.BackupLate(now), NoBackup, false, "", "scheduled backups are not being made; the log says why")
	due, errDue := w.Store.DueReviews(ctx, 1)
	if len(due) > 0 {
		since := due[0].ReviewAt()
		f.add(now.Sub(since) > stalledAfter, Stalled, true, "", "the scheduler has had work waiting since %s", since.Format(time.RFC3339))
	}
	return cmp.Or(errStale, errDue)
}
