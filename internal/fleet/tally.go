package fleet

import (
	"slices"
	"strconv"
)

// A Group is a set of counters that divide the same things among them.
type Group string

// The groups of counters. Retired devices count only in the first.
const (
	// ByStanding counts devices.
	ByStanding Group = "standing"
	// ByTrouble counts the devices whose last rotation or firmware change failed, by reason.
	ByTrouble Group = "trouble"
	// ByEvidence counts the devices whose certificate we delivered, by level.
	ByEvidence Group = "evidence"
	// ByExpiry counts devices by the month in which their unexpired certificate ends.
	ByExpiry Group = "expiry"
	// ByFirmware counts devices by their last known version.
	ByFirmware Group = "firmware"
	// Unregistered counts the devices that cannot be reached until they register.
	Unregistered Group = "unregistered"
	// ByMark counts the devices that have each mark.
	ByMark Group = "mark"
	// ByIssuer counts the devices that hold or await an unexpired certificate, by its CA.
	ByIssuer Group = "issuer"
	// ByBundle counts devices by "profile root": the newest root that they took.
	ByBundle Group = "bundle"
	// ByPlatformKey counts OSLP devices by the generation that they are proved to trust.
	ByPlatformKey Group = "platform"
	// ByCampaign counts members, and ByRenewal automatic jobs, by their progress.
	// Both are running totals, which outlive what they have counted.
	ByCampaign Group = "campaign"
	ByRenewal  Group = "renewal"
	// ByState counts jobs.
	ByState Group = "state"
)

// Running reports whether the group is of running totals, which cannot be counted again.
func (g Group) Running() bool { return g == ByCampaign || g == ByRenewal }

// The counters of [ByMark].
const (
	MarkDrifted  = "drifted"
	MarkObserved = "observed"
)

// A Counter is one figure that the store keeps up to date.
type Counter struct {
	Group Group
	Name  string
}

// A Tally is one mark on one organisation's counter.
type Tally struct {
	Organisation Organisation
	Counter
}

// Tallies appends what the device and its live jobs add to the counters. A store
// takes away those from before a change, and adds those from after it.
func (d *Dossier) Tallies(tallies []Tally) []Tally {
	if !d.Exists() {
		return tallies
	}
	tallies = d.Device.tallies(tallies)
	for _, j := range d.Jobs {
		tallies = append(tallies, j.Tally())
		if p := j.Progress(); j.Paced != "" && (p == Working || p == Good || p == Bad) {
			tallies = append(tallies, Tally{Counter: Counter{ByRenewal, string(j.Paced) + " " + string(p)}})
		}
	}
	for _, m := range append(slices.Clip(d.Device.Memberships), d.past...) {
		tallies = append(tallies, Tally{Counter: m.counter()})
	}
	return tallies
}

// Tally returns what a job counts for, as long as it is stored.
func (j *Job) Tally() Tally { return Tally{j.Organisation, Counter{ByState, string(j.State)}} }

func (d *Device) tallies(tallies []Tally) []Tally {
	add := func(group Group, name string) { tallies = append(tallies, Tally{d.Organisation, Counter{group, name}}) }
	add(ByStanding, string(d.Standing))
	if d.Retired() {
		return tallies
	}
	if d.Trouble.Reason != "" {
		add(ByTrouble, string(d.Trouble.Reason))
	}
	if level := d.evidence(); level != "" {
		add(ByEvidence, string(level))
	}
	if month := d.expiresIn(); month != "" {
		add(ByExpiry, string(month))
	}
	add(ByFirmware, d.FirmwareVersion)
	var issuer KeyID
	if d.Certificate != nil && d.Certificate.Issuer != "" && d.Standing != Expired {
		issuer = d.Certificate.Issuer
		add(ByIssuer, string(issuer))
	}
	if d.Rotation != "" && d.Pending.Issuer != issuer {
		add(ByIssuer, string(d.Pending.Issuer))
	}
	add(ByBundle, string(d.Profile)+" "+string(d.Bundle.Root))
	if d.Transport == TransportOSLP {
		add(ByPlatformKey, strconv.Itoa(int(d.Platform.Proved)))
	}
	if d.Drifted() {
		add(ByMark, MarkDrifted)
	}
	if d.Observed {
		add(ByMark, MarkObserved)
	}
	if !d.Reachable() {
		add(Unregistered, "")
	}
	return tallies
}

func (d *Device) evidence() Level {
	if d.Certificate == nil || d.Retired() {
		return ""
	}
	return d.Certificate.Evidence
}

func (d *Device) expiresIn() Month {
	if d.Certificate == nil || d.Retired() || d.Standing == Expired {
		return ""
	}
	return MonthOf(d.Certificate.NotAfter)
}

// Counts are the values of the counters that are not zero.
type Counts map[Counter]int

// Sum adds up a group.
func (c Counts) Sum(group Group) int {
	sum := 0
	for counter, n := range c {
		if counter.Group == group {
			sum += n
		}
	}
	return sum
}

// Standings counts the devices of each standing. Those under a revoked issuer are
// missing a certificate at once, though their own records take a while to say so.
func (c Counts) Standings(revoked []KeyID) map[Standing]int {
	standings, void := Breakdown(c, ByStanding, Standings...), 0
	for _, issuer := range revoked {
		void += c[Counter{ByIssuer, string(issuer)}]
	}
	for _, s := range []Standing{Valid, Due, Overdue} {
		n := min(void, standings[s])
		standings[s], standings[Missing], void = standings[s]-n, standings[Missing]+n, void-n
	}
	return standings
}

// Breakdown returns a group's counters by name. Those in always are there even at zero.
func Breakdown[Name ~string](c Counts, group Group, always ...Name) map[Name]int {
	named := map[Name]int{}
	for _, name := range always {
		named[name] = 0
	}
	for counter, n := range c {
		if counter.Group == group {
			named[Name(counter.Name)] = n
		}
	}
	return named
}
