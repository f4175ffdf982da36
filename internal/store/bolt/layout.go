package bolt

import (
	"encoding/binary"
	"time"

	"go.etcd.io/bbolt"
)

// A bucket is one of the file's top-level buckets.
type bucket uint8

// In the keys below, / is a zero byte, which no id contains, and numbers are big-endian.
const (
	meta                 bucket = iota
	devices                     // device → record
	jobs                        // job → record
	certificates                // certificate → record
	events                      // device / event → record
	shelves                     // shelf / key → JSON and a checksum
	records                     // number → audit record, as JSON
	treeHashes                  // number → a run of hashes
	counters                    // organisation / group / name → value
	devicesByUID                // UID device → 1 if it owns the UID, else 0
	devicesByHost               // host / device
	devicesByException          // exception / device
	jobsByDevice                // device / job
	certificatesByDevice        // device / certificate
	certificatesBySerial        // serial / certificate
	revoked                     // issuer / shard / certificate → entry
	shards                      // issuer / shard → state
	crls                        // issuer / shard → record
	dueJobs                     // lane time job → device
	dueReviews                  // time device
	bucketCount
)

var layout = [bucketCount]struct {
	name string
	// appends says that new keys sort last, so pages can be filled to the brim.
	appends bool
	// index says that its rows follow from the records.
	index bool
}{
	meta:                 {name: "meta"},
	devices:              {name: "devices"},
	jobs:                 {name: "jobs"},
	certificates:         {name: "certificates", appends: true},
	events:               {name: "events"},
	shelves:              {name: "shelves"},
	records:              {name: "records", appends: true},
	treeHashes:           {name: "tree-hashes", appends: true},
	counters:             {name: "counters"},
	devicesByUID:         {name: "devices-by-uid", index: true},
	devicesByHost:        {name: "devices-by-host", index: true},
	devicesByException:   {name: "devices-by-exception", index: true},
	jobsByDevice:         {name: "jobs-by-device", index: true},
	certificatesByDevice: {name: "certificates-by-device", index: true},
	certificatesBySerial: {name: "certificates-by-serial", index: true, appends: true},
	revoked:              {name: "revoked", index: true},
	shards:               {name: "shards"},
	crls:                 {name: "crls"},
	dueJobs:              {name: "due-jobs", index: true},
	dueReviews:           {name: "due-reviews", index: true},
}

func (b bucket) in(tx *bbolt.Tx) *bbolt.Bucket { return tx.Bucket([]byte(layout[b].name)) }

// under returns the key of id within a parent's range.
func under[Parent, ID ~string](parent Parent, id ID) string {
	return string(parent) + "\x00" + string(id)
}

const numberSize = 8

func numberKey(n int64) string {
	return string(binary.BigEndian.AppendUint64(make([]byte, 0, numberSize), uint64(n)))
}

func numberOf(key []byte) int64 { return int64(binary.BigEndian.Uint64(key)) }

// timeKey sorts by time. Anything before 1970 is equally long ago.
func timeKey(t time.Time) string { return numberKey(max(0, t.UnixMicro())) }
