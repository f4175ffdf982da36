package upkeep

import (
	"context"
	"crypto/sha256"
	"crypto/x509"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"maps"

	"github.com/lamplighter-pki/lamplighter/internal/audit"
	"github.com/lamplighter-pki/lamplighter/internal/datadir"
	"github.com/lamplighter-pki/lamplighter/internal/firmware"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
	"github.com/lamplighter-pki/lamplighter/internal/store"
)

// A Census is how much a store holds.
type Census struct {
	Devices      int   `json:"devices"`
	Jobs         int   `json:"jobs"`
	Certificates int   `json:"certificates"`
	Files        int   `json:"files"`
	Records      int64 `json:"audit_records"`
}

// Check reads all of a store that nobody is writing to. It verifies the back end's
// structures, the counters, the certificates, the blobs, and the audit tree under key.
func Check(ctx context.Context, s store.Store, key audit.PublicKey) (c Census, err error) {
	if err := s.Inspect(ctx); err != nil {
		return c, err
	}
	for _, check := range []func(context.Context, store.Store) error{c.recount, c.readCertificates, c.readBlobs} {
		if err := check(ctx, s); err != nil {
			return c, store.Damaged(err)
		}
	}
	if c.Records, err = audit.Inspect(ctx, s, key); errors.Is(err, problem.Conflict) {
		return c, err
	} else if err != nil {
		return c, store.Damaged(err)
	}
	return c, nil
}

// CheckIn is [Check] under the audit key of a data folder.
func CheckIn(ctx context.Context, s store.Store, dir datadir.Dir) (Census, error) {
	key, err := audit.KeyIn(dir)
	if err != nil {
		return Census{}, err
	}
	return Check(ctx, s, key)
}

func (c *Census) recount(ctx context.Context, s store.Store) error {
	found := map[fleet.Organisation]fleet.Counts{"": {}}
	add := func(tallies ...fleet.Tally) {
		for _, t := range tallies {
			if found[t.Organisation] == nil {
				found[t.Organisation] = fleet.Counts{}
			}
			if found[""][t.Counter]++; t.Organisation != "" {
				found[t.Organisation][t.Counter]++
			}
		}
	}
	for device, err := range store.AllDevices(ctx, s, fleet.DeviceFilter{}) {
		if err != nil {
			return err
		}
		c.Devices++
		add((&fleet.Dossier{Device: device}).Tallies(nil)...)
	}
	for j, err := range store.All(func(p store.Page) (store.List[fleet.Job], error) { return s.Jobs(ctx, fleet.JobFilter{}, p) }) {
		if err != nil {
			return err
		}
		c.Jobs++
		add(j.Tally())
	}

	for organisation, counted := range found {
		kept, err := s.Counts(ctx, organisation)
		if err != nil {
			return err
		}
		all := maps.Clone(kept)
		maps.Copy(all, counted)
		for counter := range all {
			if !counter.Group.Running() && kept[counter] != counted[counter] {
				return fmt.Errorf("the counter %s %q says %d, and the records say %d", counter.Group, counter.Name, kept[counter], counted[counter])
			}
		}
	}
	return nil
}

func (c *Census) readCertificates(ctx context.Context, s store.Store) error {
	for stored, err := range store.AllCertificates(ctx, s, fleet.CertificateFilter{}) {
		if err != nil {
			return err
		} else if parsed, err := x509.ParseCertificate(stored.DER); err != nil || fleet.SerialOf(parsed.SerialNumber) != stored.Serial {
			return fmt.Errorf("the certificate %s cannot be read", stored.Serial)
		}
		c.Certificates++
	}
	return nil
}

func (c *Census) readBlobs(ctx context.Context, s store.Store) error {
	if err := firmware.CheckFiles(ctx, s); err != nil {
		return err
	}
	return store.EachBlob(ctx, s, func(kind store.BlobKind, digest string, content io.Reader) error {
		sum := sha256.New()
		if _, err := io.Copy(sum, content); err != nil {
			return err
		} else if hex.EncodeToString(sum.Sum(nil)) != digest {
			return fmt.Errorf("the file %s/%s has changed", kind, digest)
		}
		c.Files++
		return nil
	})
}
