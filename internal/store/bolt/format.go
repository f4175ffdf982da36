package bolt

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"

	"go.etcd.io/bbolt"

	"github.com/lamplighter-pki/lamplighter/internal/datadir"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
	"github.com/lamplighter-pki/lamplighter/internal/store"
)

// A migration takes the file from one format to the next. The format covers
// layout.go, package record and the documents on the shelves.
type migration func(*bbolt.Tx) error

// migrations lead on from format 1. A released one is never changed.
var migrations []migration

var formatKey = []byte("format")

func setFormat(tx *bbolt.Tx, format int) error {
	return meta.in(tx).Put(formatKey, []byte(strconv.Itoa(format)))
}

// formatOf returns zero for a file that has not been laid out.
func formatOf(db *bbolt.DB, newest int) (format int, _ error) {
	err := db.View(func(tx *bbolt.Tx) error {
		if info, err := os.Stat(db.Path()); err != nil {
			return err
		} else if info.Size() < tx.Size() {
			return store.Damaged(fmt.Errorf("it is cut off after %d of its %d bytes", info.Size(), tx.Size()))
		} else if first, _ := tx.Cursor().First(); first == nil {
			return nil
		} else if meta.in(tx) == nil {
			return store.Damaged(errors.New("it is not one of Lamplighter's"))
		}
		if format, _ = strconv.Atoi(string(meta.in(tx).Get(formatKey))); format < 1 {
			return store.Damaged(errors.New("it does not say its format"))
		} else if format > newest {
			return problem.Conflict.Errorf("the store has format %d, and this version of Lamplighter reads up to format %d", format, newest).
				WithHint("run the version that wrote it, or a newer one")
		}
		return nil
	})
	return format, err
}

// prepare lays out an empty file, or brings an old one up to date. Each step is one
// transaction, so an interrupted upgrade goes on at the next start.
func prepare(db *bbolt.DB, steps []migration) error {
	newest := len(steps) + 1
	format, err := formatOf(db, newest)
	if err != nil || format == newest {
		return err
	} else if format == 0 {
		return db.Update(func(tx *bbolt.Tx) error {
			for _, b := range layout {
				if _, err := tx.CreateBucket([]byte(b.name)); err != nil {
					return err
				}
			}
			return setFormat(tx, newest)
		})
	}

	err = datadir.WriteWhole(fmt.Sprint(db.Path(), ".format-", format), 0o600, func(w io.Writer) error {
		return db.View(func(tx *bbolt.Tx) error {
			_, err := tx.WriteTo(w)
			return err
		})
	})
	if err != nil {
		return fmt.Errorf("keeping a copy before the upgrade: %w", err)
	}
	for ; format < newest; format++ {
		if err := db.Update(func(tx *bbolt.Tx) error { return errors.Join(steps[format-1](tx), setFormat(tx, format+1)) }); err != nil {
			return fmt.Errorf("upgrading from format %d: %w", format, err)
		}
	}
	return nil
}
