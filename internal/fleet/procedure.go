package fleet

import (
	"maps"
	"slices"
)

// A Kind is what a job sets out to do.
type Kind string

// KindCertificate is a rotation: it delivers a certificate that we issued.
const KindCertificate Kind = "certificate"

// A procedure holds the rules that differ between kinds of job. Leases, retries
// and deadlines are the same for all, and are in dispatch.go.
type procedure interface {
	// operation says what the job asks of the device next.
	operation(j *Job) Operation
	// accepted follows each OK. It schedules any further exchange.
	accepted(d *Dossier, j *Job, a Answer, t Timing)
	// lapsed says why a job that had its OK failed to get proof in time.
	lapsed(j *Job) (Reason, string)
	// observed shows a live job an event, and reports whether it was about that job.
	observed(d *Dossier, j *Job, e Event) bool
	// ended follows the job's end, whichever it was.
	ended(d *Dossier, j *Job)
}

var procedures = map[Kind]procedure{
	KindCertificate: rotation{},
}

func (k Kind) procedure() procedure { return procedures[k] }

// Kinds lists every kind of job.
func Kinds() []Kind { return slices.Sorted(maps.Keys(procedures)) }
