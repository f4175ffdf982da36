package bolt

import (
	"context"
	"fmt"
	"math"

	"go.etcd.io/bbolt"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/store"
	"github.com/lamplighter-pki/lamplighter/internal/store/record"
	"github.com/lamplighter-pki/lamplighter/oslp"
)

func get[T any, ID ~string](tx *bbolt.Tx, b bucket, id ID, form record.Form[T], missing func(ID) error) (*T, error) {
	raw, item := b.in(tx).Get([]byte(id)), new(T)
	if raw == nil {
		return nil, missing(id)
	}
	return item, at(id, form.Decode(raw, item))
}

// at names the record that an error is about.
func at[Key ~string | []byte](key Key, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%w, at %q", err, key)
}

// lookUp reads one record. It passes a pointer up through the transaction, since
// a copy in each frame would make every download outgrow its stack.
func lookUp[T any, ID ~string](ctx context.Context, s *Store, b bucket, id ID, form record.Form[T], missing func(ID) error) (item T, _ error) {
	found, err := view(ctx, s, func(tx *bbolt.Tx) (*T, error) { return get(tx, b, id, form, missing) })
	if err == nil {
		item = *found
	}
	return item, err
}

func getDevice(tx *bbolt.Tx, id fleet.DeviceID) (*fleet.Device, error) {
	return get(tx, devices, id, record.Device, store.NoDevice)
}

func deviceMatches(tx *bbolt.Tx, id fleet.DeviceID, f fleet.DeviceFilter) (bool, error) {
	if f == (fleet.DeviceFilter{}) {
		return true, nil
	}
	device, err := getDevice(tx, id)
	return err == nil && f.Match(device), err
}

// Device implements [store.Reader].
func (s *Store) Device(ctx context.Context, id fleet.DeviceID) (fleet.Device, error) {
	return lookUp(ctx, s, devices, id, record.Device, store.NoDevice)
}

// Job implements [store.Reader].
func (s *Store) Job(ctx context.Context, id fleet.JobID) (fleet.Job, error) {
	return lookUp(ctx, s, jobs, id, record.Job, store.NoJob)
}

// Certificate implements [store.Reader].
func (s *Store) Certificate(ctx context.Context, id fleet.CertificateID) (fleet.Certificate, error) {
	return lookUp(ctx, s, certificates, id, record.Certificate, store.NoCertificate)
}

// DevicesByUID implements [store.Reader].
func (s *Store) DevicesByUID(ctx context.Context, uid oslp.UID) ([]fleet.Device, error) {
	return s.devicesIn(ctx, devicesByUID, string(uid[:]), math.MaxInt)
}

// DevicesAt implements [store.Reader].
func (s *Store) DevicesAt(ctx context.Context, host string, n int) ([]fleet.Device, error) {
	return s.devicesIn(ctx, devicesByHost, under(host, ""), n)
}

// devicesIn returns up to n devices whose ids follow prefix in an index.
func (s *Store) devicesIn(ctx context.Context, index bucket, prefix string, n int) ([]fleet.Device, error) {
	return view(ctx, s, func(tx *bbolt.Tx) ([]fleet.Device, error) {
		var found []fleet.Device
		for key := range withPrefix(index.in(tx), []byte(prefix)) {
			device, err := getDevice(tx, fleet.DeviceID(key[len(prefix):]))
			if err != nil {
				return nil, err
			}
			if found = append(found, *device); len(found) == n {
				break
			}
		}
		return found, nil
	})
}

// Devices implements [store.Reader].
func (s *Store) Devices(ctx context.Context, f fleet.DeviceFilter, page store.Page) (store.List[fleet.Device], error) {
	return view(ctx, s, func(tx *bbolt.Tx) (store.List[fleet.Device], error) {
		from := byID(devices.in(tx), "", f.Prefix, page.After)
		if exception := f.Exception(); exception != "" {
			from = through(byID(devicesByException.in(tx), under(exception, ""), f.Prefix, page.After), devices.in(tx))
		}
		return collect(ctx, from, page.Limit, record.Device, func(d *fleet.Device) (bool, error) { return f.Match(d), nil })
	})
}

// Jobs implements [store.Reader].
func (s *Store) Jobs(ctx context.Context, f fleet.JobFilter, page store.Page) (store.List[fleet.Job], error) {
	return view(ctx, s, func(tx *bbolt.Tx) (store.List[fleet.Job], error) {
		from := newestFirst(jobs.in(tx), "", page.After)
		if f.Device != "" {
			from = through(newestFirst(jobsByDevice.in(tx), under(f.Device, ""), page.After), jobs.in(tx))
		}
		return collect(ctx, from, page.Limit, record.Job, func(j *fleet.Job) (bool, error) {
			if !f.Match(j) {
				return false, nil
			}
			return deviceMatches(tx, j.Device, f.Of)
		})
	})
}

// Certificates implements [store.Reader].
func (s *Store) Certificates(ctx context.Context, f fleet.CertificateFilter, page store.Page) (store.List[fleet.Certificate], error) {
	return view(ctx, s, func(tx *bbolt.Tx) (store.List[fleet.Certificate], error) {
		all := certificates.in(tx)
		from := newestFirst(all, "", page.After)
		if f.Device != "" {
			from = through(newestFirst(certificatesByDevice.in(tx), under(f.Device, ""), page.After), all)
		} else if f.Serial != "" {
			from = through(newestFirst(certificatesBySerial.in(tx), under(f.Serial, ""), page.After), all)
		}
		return collect(ctx, from, page.Limit, record.Certificate, func(c *fleet.Certificate) (bool, error) {
			if !f.Match(c) {
				return false, nil
			}
			return deviceMatches(tx, c.Device, f.Of)
		})
	})
}

// Events implements [store.Reader].
func (s *Store) Events(ctx context.Context, device fleet.DeviceID, page store.Page) (store.List[fleet.Event], error) {
	return view(ctx, s, func(tx *bbolt.Tx) (store.List[fleet.Event], error) {
		from := newestFirst(events.in(tx), under(device, ""), page.After)
		return collect(ctx, from, page.Limit, record.Event, everything)
	})
}
