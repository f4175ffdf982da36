package bolt

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"go.etcd.io/bbolt"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/store"
	"github.com/lamplighter-pki/lamplighter/internal/store/storetest"
	"github.com/lamplighter-pki/lamplighter/internal/testkit"
)

func open(t *testing.T, path string, clock func() time.Time) *Store {
	t.Helper()
	s, err := Open(path, clock)
	testkit.OK(t, err)
	t.Cleanup(func() { testkit.OK(t, s.Close()) })
	return s
}

func TestContract(t *testing.T) {
	storetest.Run(t, func(t *testing.T, clock func() time.Time) store.Store {
		return open(t, filepath.Join(t.TempDir(), "store"), clock)
	})
}

func TestSecondOpenSaysSo(t *testing.T) {
	path := filepath.Join(t.TempDir(), "store")
	open(t, path, time.Now)
	_, err := Open(path, time.Now)
	testkit.ErrorSays(t, err, "in use by another process")
}

func TestNewerFormatIsRefusedUntouched(t *testing.T) {
	path := filepath.Join(t.TempDir(), "store")
	s := open(t, path, time.Now)
	testkit.OK(t, s.db.Update(func(tx *bbolt.Tx) error { return meta.in(tx).Put(formatKey, []byte("999")) }))
	testkit.OK(t, s.Close())
	before := testkit.Must(os.ReadFile(path))

	_, err := Open(path, time.Now)
	testkit.ErrorSays(t, err, "format 999")
	if !bytes.Equal(before, testkit.Must(os.ReadFile(path))) {
		t.Error("the file changed")
	}
}

func TestWaitingWritesShareACommitAndFailAlone(t *testing.T) {
	s := open(t, filepath.Join(t.TempDir(), "store"), time.Now)
	lastCommit := func() int {
		return testkit.Must(view(t.Context(), s, func(tx *bbolt.Tx) (int, error) { return tx.ID(), nil }))
	}
	before := lastCommit()

	const writers = 50
	var all sync.WaitGroup
	testkit.OK(t, s.write(t.Context(), func(*txn) error { // holds the writer until all are queued
		for i := range writers {
			all.Go(func() {
				_ = s.write(t.Context(), func(t *txn) error {
					t.records = append(t.records, fleet.Record{Detail: fmt.Sprint("odd ", i%2 == 1)})
					if i%2 == 1 {
						return errors.New("odd")
					}
					return nil
				})
			})
		}
		for s.writer.Waiting() < writers {
			time.Sleep(time.Millisecond)
		}
		return nil
	}))
	all.Wait()

	testkit.Equal(t, "commits", lastCommit()-before, 1)
	lines := testkit.Must(s.Records(t.Context(), 0, writers))
	testkit.Equal(t, "records", len(lines), writers/2)
	if strings.Contains(string(bytes.Join(lines, nil)), "true") {
		t.Error("a failed write left a record")
	}
}
