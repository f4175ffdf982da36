package store

import (
	"context"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
)

// Revocations indexes revoked certificates by their CRLs, and keeps those CRLs.
type Revocations interface {
	// Revoked returns a shard's entries, and a version that changes when they do.
	Revoked(ctx context.Context, shard fleet.Shard) (entries []Revoked, version int64, err error)
	// CRL returns the last that was stored for a shard, or a zero one.
	CRL(ctx context.Context, shard fleet.Shard) (CRL, error)
	// PutCRL keeps a CRL, unless the shard has one that is newer.
	PutCRL(ctx context.Context, crl CRL) error
	// StaleCRLs returns the shards that have changed since their CRL was built, or
	// whose CRL has reached its RefreshAt.
	StaleCRLs(ctx context.Context) ([]fleet.Shard, error)
}

// Revoked is one entry of a CRL.
type Revoked struct {
	Serial   fleet.Serial
	NotAfter time.Time
	fleet.Revocation
}

// A CRL is a signed list, built from one version of its shard.
type CRL struct {
	fleet.Shard
	Number, Version int64
	// Revoked is how many entries the shard had, with any that were left out.
	Revoked               int
	ThisUpdate, RefreshAt time.Time
	DER                   []byte
}
