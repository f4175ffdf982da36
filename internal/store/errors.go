package store

import (
	"errors"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
	"github.com/lamplighter-pki/lamplighter/oslp"
)

// NoDevice is the error for an unknown device.
func NoDevice(id fleet.DeviceID) error {
	return problem.NotFound.Errorf("there is no device %q", fleet.Remark(string(id)))
}

// NoJob is the error for an unknown job.
func NoJob(id fleet.JobID) error {
	return problem.NotFound.Errorf("there is no job %q", fleet.Remark(string(id)))
}

// NoCertificate is the error for an unknown certificate.
func NoCertificate[Name fleet.CertificateID | fleet.Serial](name Name) error {
	return problem.NotFound.Errorf("there is no certificate %s", name)
}

// UIDTaken is the error for a UID that belongs to another device. It does not
// name that device, which may be another organisation's.
func UIDTaken(uid oslp.UID) error {
	return problem.Conflict.Errorf("uid %x belongs to another device", uid).In("uid")
}

// ErrDamaged is in every error from [Damaged].
var ErrDamaged = errors.New("the store is damaged")

// Damaged is the error for a store that cannot be trusted.
func Damaged(cause error) error {
	if errors.Is(cause, ErrDamaged) {
		return cause
	}
	return problem.Unavailable.Errorf("%w: %w", ErrDamaged, cause).
		WithHint("keep a copy of it, move it out of the data folder, and run lamplighter restore with the last backup")
}
