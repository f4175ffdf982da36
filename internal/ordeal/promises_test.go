package ordeal

import (
	"context"
	"crypto/x509"
	"encoding/json"
	"fmt"
	"os"
	"slices"

	"github.com/lamplighter-pki/lamplighter/internal/audit"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/store"
	. "github.com/lamplighter-pki/lamplighter/internal/testkit"
	"github.com/lamplighter-pki/lamplighter/internal/upkeep"
)

// scale returns full for a long run.
func scale(brief, full int) int {
	if os.Getenv("LAMPLIGHTER_LONG") != "" {
		return full
	}
	return brief
}

// A witness is what the world outside the service has seen.
type witness struct {
	acknowledged []fleet.JobID
	// left holds every certificate that was seen to leave the service.
	left []*x509.Certificate
	// installed is what each reachable device holds in the end.
	installed map[fleet.DeviceID]*x509.Certificate
}

func everything[T any](read func(store.Page) (store.List[T], error)) (all []T) {
	for item, err := range store.All(read) {
		all = append(all, Must(item, err))
	}
	return all
}

// broken returns the promises that a store at rest does not keep.
func (w *witness) broken(ctx context.Context, s store.Store, key audit.PublicKey) (broken []string) {
	promise := func(kept bool, format string, args ...any) {
		if !kept {
			broken = append(broken, fmt.Sprintf(format, args...))
		}
	}
	recorded := map[string]bool{}
	for _, line := range Must(s.Records(ctx, 0, 1<<30)) {
		var r fleet.Record
		Must(0, json.Unmarshal(line, &r))
		for _, subject := range []string{string(r.Device), string(r.Serial), string(r.Job), string(r.Job) + " " + string(r.Outcome)} {
			recorded[string(r.Action)+" "+subject] = true
		}
	}
	audited := func(action fleet.Action, subject string) {
		promise(recorded[string(action)+" "+subject], "no audit record: %s %s", action, subject)
	}

	jobs := map[fleet.JobID]bool{}
	for _, j := range everything(func(p store.Page) (store.List[fleet.Job], error) { return s.Jobs(ctx, fleet.JobFilter{}, p) }) {
		jobs[j.ID] = true
		audited(fleet.JobCreated, string(j.ID))
		if promise(!j.State.Open(), "a job never ended: %+v", j); !j.State.Open() {
			audited(fleet.JobEnded, string(j.ID)+" "+string(j.State))
		}
	}
	for _, id := range w.acknowledged {
		promise(jobs[id], "an acknowledged job is lost: %s", id)
	}

	stored := map[fleet.Serial]fleet.Certificate{}
	for _, c := range everything(func(p store.Page) (store.List[fleet.Certificate], error) {
		return s.Certificates(ctx, fleet.CertificateFilter{}, p)
	}) {
		promise(stored[c.Serial].ID == "", "a serial is used twice: %s", c.Serial)
		stored[c.Serial] = c
		if audited(fleet.CertificateIssued, string(c.Serial)); c.Revoked() {
			audited(fleet.CertificateRevoked, string(c.Serial))
		}
	}
	for _, c := range w.left {
		promise(slices.Equal(stored[fleet.SerialOf(c.SerialNumber)].DER, c.Raw), "a certificate left that is not in the store: %x", c.SerialNumber)
	}

	for id, c := range w.installed {
		audited(fleet.DeviceAdded, string(id))
		device, _ := s.Device(ctx, id)
		is := func(h *fleet.Held) bool { return h != nil && h.Serial == fleet.SerialOf(c.SerialNumber) }
		// If the note of its download was lost, the store rightly claims no more than a failure.
		known := c != nil && (is(device.Certificate) || is(device.Pending) && device.Trouble.Reason != "")
		promise(known && s.Now().Before(c.NotAfter), "a device lacks a valid certificate that the store knows it by: %s", id)
	}
	_, err := upkeep.Check(ctx, s, key)
	promise(err == nil, "the counts, indexes or tree do not match: %v", err)
	return broken
}
