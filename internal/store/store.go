// Package store says what Lamplighter needs of a database. The back ends below
// it hold no business rules: they load a [fleet.Dossier], let a rule change it,
// and keep what comes back, with the indexes and counters that follow from it.
package store

import (
	"context"
	"time"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/oslp"
)

// A Store is safe for concurrent use.
//
// A write that returns nil is on disk, together with its audit records, and
// every later read sees it. If the write's own function fails, nothing is
// stored. After any other error the write may or may not have been stored, but
// never in part.
//
// A function passed to a write runs under a lock that others wait for. It must
// be quick, do no I/O and not call the store. It has finished when the write
// returns.
type Store interface {
	Writer
	Queues
	Reader
	Shelves
	Blobs
	Revocations
	Log
	Upkeep

	// Now reads the clock that stamps transactions and times leases.
	Now() time.Time
	// Check reports whether the store can take writes.
	Check(ctx context.Context) error
	// Leads reports whether this is the one node that does the work that needs an
	// owner. The lead passes on when its node dies, and can do so in mid-step.
	Leads() bool
	// Close waits for the writes under way.
	Close() error
}

// Writer changes devices. A write that would give a device the UID of another
// fails with [UIDTaken].
type Writer interface {
	// Update changes one existing device and what hangs on it. In a rush it waits some
	// milliseconds for others to share its commit, so make many side by side.
	Update(ctx context.Context, actor fleet.Actor, id fleet.DeviceID, change func(*fleet.Dossier) error) error
	// UpdateCertificates is Update for a rule that needs all the device's certificates.
	UpdateCertificates(ctx context.Context, actor fleet.Actor, id fleet.DeviceID, change func(*fleet.Dossier, []fleet.Certificate) error) error
	// UpdateAll changes or creates distinct devices, all or none. It passes the
	// position in ids with each dossier, which is empty if the device is new.
	UpdateAll(ctx context.Context, actor fleet.Actor, ids []fleet.DeviceID, change func(int, *fleet.Dossier) error) error
	// Rehearse is UpdateAll without the writing, and without the lock.
	Rehearse(ctx context.Context, actor fleet.Actor, ids []fleet.DeviceID, change func(int, *fleet.Dossier) error) error
}

// Queues finds due work, from indexes, at a cost that does not grow with the fleet.
type Queues interface {
	// Claim passes up to n due jobs to begin, at most one for each device, and
	// stores the result. The highest priority goes first, then the longest due.
	// A job is due from [fleet.Dossier.DueAt], so begin must move that on, as a
	// lease does. Concurrent claims never get the same device.
	//
	// admit says how many may come from each lane.
	Claim(ctx context.Context, n int, admit func(fleet.Lane) int, begin func(*fleet.Dossier, *fleet.Job)) error
	// DueReviews returns up to n devices whose [fleet.Device.ReviewAt] has come,
	// longest due first. It reserves nothing.
	DueReviews(ctx context.Context, n int) ([]fleet.Device, error)
	// JobsReady and ReviewsReady each wake one receiver when a write has made
	// such work due. They only save time: work also comes due unannounced.
	JobsReady() <-chan struct{}
	ReviewsReady() <-chan struct{}
}

// Reader looks things up. What it returns is the caller's to keep. A single
// thing that is missing is a [problem.NotFound].
type Reader interface {
	Device(ctx context.Context, id fleet.DeviceID) (fleet.Device, error)
	// DevicesByUID returns the devices with uid among their [fleet.Session.UIDs].
	DevicesByUID(ctx context.Context, uid oslp.UID) ([]fleet.Device, error)
	// DevicesAt returns up to n devices in service whose address has this host.
	DevicesAt(ctx context.Context, host string, n int) ([]fleet.Device, error)
	Job(ctx context.Context, id fleet.JobID) (fleet.Job, error)
	Certificate(ctx context.Context, id fleet.CertificateID) (fleet.Certificate, error)

	// Devices lists by id. The other lists run from newest to oldest.
	Devices(ctx context.Context, f fleet.DeviceFilter, page Page) (List[fleet.Device], error)
	Jobs(ctx context.Context, f fleet.JobFilter, page Page) (List[fleet.Job], error)
	Certificates(ctx context.Context, f fleet.CertificateFilter, page Page) (List[fleet.Certificate], error)
	Events(ctx context.Context, device fleet.DeviceID, page Page) (List[fleet.Event], error)

	// Counts returns one organisation's counters, or with none named the sum of all.
	Counts(ctx context.Context, organisation fleet.Organisation) (fleet.Counts, error)
}

// Log is the audit log. Its records are numbered from zero without gaps, in the
// order of their commits.
type Log interface {
	// Append adds records of things that changed nothing else in the store.
	Append(ctx context.Context, records ...fleet.Record) error
	// Records returns up to n records from number from on, as the exact JSON that
	// was stored. It returns none if that one has been trimmed.
	Records(ctx context.Context, from int64, n int) ([][]byte, error)

	// Checkpoint returns how many records are sealed, and the note that says so.
	Checkpoint(ctx context.Context) (size int64, signed []byte, err error)
	// Seal extends the tree. It does nothing unless exactly seal.From records are
	// sealed: someone else was quicker.
	Seal(ctx context.Context, seal Seal) error
	// Hashes returns hashes of the tree, by [tlog.StoredHashIndex].
	Hashes(ctx context.Context, indexes []int64) ([]tlog.Hash, error)
}

// A Seal adds the records from From up to To to the audit tree.
type Seal struct {
	From, To   int64
	Hashes     []tlog.Hash
	Checkpoint []byte
}
