package fleet

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// A CampaignID sorts by the time at which the campaign was made.
type CampaignID string

// A Membership is a device's part in the last campaign of one family that reached it.
type Membership struct {
	Campaign CampaignID
	Family   Kind
	Wave     int
	Job      JobID
	Progress Progress
	Reason   Reason
	// Earlier is why it failed before a retry. That stands unless the device is reached.
	Earlier Reason
	// Replaced is the firmware that it ran before, once it has accepted another.
	Replaced string
}

// In returns the device's membership of a campaign, or nil.
func (d *Device) In(campaign CampaignID) *Membership {
	if i := slices.IndexFunc(d.Memberships, func(m Membership) bool { return m.Campaign == campaign }); i >= 0 {
		return &d.Memberships[i]
	}
	return nil
}

// Enlist makes the device a member, by way of the job that open returns, unless it
// is one already. If open fails, the member is skipped. With again, a member that
// failed or was never reached gets another job.
func (d *Dossier) Enlist(m Membership, again bool, open func() (*Job, error)) error {
	if old := d.Device.In(m.Campaign); old != nil {
		if !again || old.Progress != Bad && old.Progress != Unreached {
			return nil
		}
		m.Replaced, m.Earlier = old.Replaced, old.Reason
	}
	if i := slices.IndexFunc(d.Device.Memberships, func(old Membership) bool { return old.Family == m.Family }); i >= 0 {
		if j := d.Job(d.Device.Memberships[i].Job); j != nil && j.State.Open() {
			d.end(j, Cancelled, ReasonSuperseded, "by campaign "+string(m.Campaign))
		}
		if old := d.Device.Memberships[i]; old.Campaign != m.Campaign {
			d.past = append(d.past, old) // its campaign keeps its figures
		}
		d.Device.Memberships = slices.Delete(slices.Clone(d.Device.Memberships), i, i+1)
	}
	j, err := open()
	if errors.Is(err, ErrNeedsCertificate) {
		return err
	}
	if err != nil {
		m.Progress, m.Reason = Skipped, ReasonNotApplicable
		d.record(Record{Action: JobCreated, Outcome: Outcome(Skipped), Detail: Remark(fmt.Sprintf("campaign %s: %s", m.Campaign, err))})
	} else {
		j.Campaign, m.Job, m.Progress = m.Campaign, j.ID, j.Progress()
	}
	d.Device.Memberships = append(d.Device.Memberships, m)
	return nil
}

// follow copies a job's progress to its membership, which outlives it.
func (d *Dossier) follow(j *Job) {
	if m := d.Device.In(j.Campaign); m != nil && m.Job == j.ID {
		m.Progress, m.Reason, m.Replaced = j.Progress(), "", cmp.Or(m.Replaced, j.Replaced)
		switch {
		case m.Progress == Bad && j.State.Open():
			m.Reason = j.Refusal
		case m.Progress == Bad:
			m.Reason = j.Reason
		case m.Earlier != "" && (m.Progress == Absent || m.Progress == Unreached):
			m.Progress, m.Reason = Bad, m.Earlier
		}
	}
}

func (m Membership) counter() Counter {
	return Counter{ByCampaign, string(m.Campaign) + " " + strconv.Itoa(m.Wave) + " " + string(m.Progress) + " " + string(m.Reason)}
}

// A Score counts jobs by their progress.
type Score map[Progress]int

// Reached counts the devices that have had a say.
func (s Score) Reached() int { return s[Working] + s[Good] + s[Bad] }

// Scores returns a campaign's figures for each of its waves, and its failures by reason.
func (c Counts) Scores(campaign CampaignID, waves int) ([]Score, map[Reason]int) {
	scores, reasons := make([]Score, waves), map[Reason]int{}
	for i := range scores {
		scores[i] = Score{}
	}
	for counter, n := range c {
		if rest, ok := strings.CutPrefix(counter.Name, string(campaign)+" "); ok && counter.Group == ByCampaign {
			parts := strings.Split(rest, " ")
			wave, _ := strconv.Atoi(parts[0])
			if scores[wave][Progress(parts[1])] += n; Progress(parts[1]) == Bad {
				reasons[Reason(parts[2])] += n
			}
		}
	}
	return scores, reasons
}

// Renewals returns the figures of all the automatic work that a profile has ever had.
func (c Counts) Renewals(profile ProfileName) Score {
	score := Score{}
	for _, p := range []Progress{Working, Good, Bad} {
		score[p] = c[Counter{ByRenewal, string(profile) + " " + string(p)}]
	}
	return score
}
