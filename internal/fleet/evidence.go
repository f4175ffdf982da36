package fleet

import (
	"net/netip"
	"time"
)

// A Level says how much is proved.
type Level string

// The levels of evidence, weakest first.
const (
	Accepted   Level = "accepted"
	Downloaded Level = "downloaded"
	Verified   Level = "verified"
	// Enrolled is apart from the rest: the device asked for the certificate itself.
	Enrolled Level = "enrolled"
)

// Levels lists every level, weakest first.
var Levels = []Level{Accepted, Downloaded, Verified, Enrolled}

// Evidence is when each piece of proof came. They come in any order.
type Evidence struct {
	Accepted, Downloaded, Verified time.Time
	// Source is the address that downloaded.
	Source netip.Addr
}

// Level returns the level reached, or nothing. Without the device's signed OK
// the other pieces prove nothing: anyone on the path can fetch a URL.
func (e Evidence) Level() Level {
	switch {
	case e.Accepted.IsZero():
		return ""
	case !e.Verified.IsZero():
		return Verified
	case !e.Downloaded.IsZero():
		return Downloaded
	}
	return Accepted
}

func (e Evidence) meets(required Level) bool {
	reached := e.Level()
	return reached == required || reached == Verified || reached == Downloaded && required == Accepted
}

// conclude ends j as a success if it has the evidence it needs.
func (d *Dossier) conclude(j *Job) {
	if j.State.Open() && j.Evidence.meets(j.Required) {
		d.end(j, Succeeded, "", "")
	}
	if held := d.Device.Certificate; held != nil && held.Job == j.ID {
		held.Evidence = j.Evidence.Level()
	}
}

// Download notes that the whole of a job's file was fetched. Only the first
// fetch is kept, since anyone who has the URL can repeat it.
func (d *Dossier) Download(id JobID, source netip.Addr) {
	j := d.Job(id)
	if j == nil || !j.Evidence.Downloaded.IsZero() {
		return
	}
	j.Evidence.Downloaded, j.Evidence.Source = d.Now, source
	d.recordJob(j, JobDownloaded, "", "")
	if d.conclude(j); j.State == Waiting && j.Kind == KindCertificate {
		j.NextAt = d.Now // it remains to be seen in a handshake
	}
}

// OrNone returns the level for people to read.
func (l Level) OrNone() Level {
	if l == "" {
		return "none"
	}
	return l
}
