package bolt

import (
	"bytes"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"go.etcd.io/bbolt"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/testkit"
)

func TestUpgradeKeepsACopyAndSurvivesAKill(t *testing.T) {
	const childKey = "LAMPLIGHTER_TEST_UPGRADE"
	note := func(step string) migration {
		return func(tx *bbolt.Tx) error {
			b := meta.in(tx)
			err := b.Put([]byte("steps"), []byte(string(b.Get([]byte("steps")))+step))
			if step == "b" && os.Getenv(childKey) != "" {
				testkit.OK(t, testkit.Must(os.FindProcess(os.Getpid())).Kill())
				time.Sleep(time.Minute)
			}
			return err
		}
	}
	steps := slices.Concat(migrations, []migration{note("a"), note("b")})
	if path := os.Getenv(childKey); path != "" {
		testkit.Must(openWith(path, time.Now, steps))
	}

	path := filepath.Join(t.TempDir(), "store")
	old := open(t, path, time.Now)
	testkit.OK(t, old.Append(t.Context(), fleet.Record{Detail: "from before"}))
	testkit.OK(t, old.Close())
	child := exec.Command(os.Args[0], "-test.run", t.Name())
	child.Env = append(os.Environ(), childKey+"="+path)
	testkit.ErrorSays(t, child.Run(), "killed")

	upgraded := testkit.Must(openWith(path, time.Now, steps))
	defer upgraded.Close()
	done := testkit.Must(view(t.Context(), upgraded, func(tx *bbolt.Tx) (string, error) { return string(meta.in(tx).Get([]byte("steps"))), nil }))
	testkit.Equal(t, "the steps, each once", done, "ab")
	for _, s := range []*Store{upgraded, open(t, testkit.Must(filepath.Glob(path + ".format-*"))[0], time.Now)} {
		testkit.Contains(t, string(testkit.Must(s.Records(t.Context(), 0, 1))[0]), "from before")
	}
}

func TestNoFlippedBitInAPagesStructureEndsTheProcess(t *testing.T) {
	path := filepath.Join(t.TempDir(), "store")
	s := open(t, path, time.Now)
	testkit.OK(t, s.Append(t.Context(), make([]fleet.Record, 500)...))
	size, pageSize := s.Used(), s.db.Info().PageSize
	testkit.OK(t, s.Close())
	whole, found := testkit.Must(os.ReadFile(path))[:size], 0
	for page := 2 * pageSize; page < len(whole); page += pageSize {
		for _, at := range []int{11, 15, 19, 23, 24, 27} {
			damaged, path := bytes.Clone(whole), filepath.Join(t.TempDir(), "store")
			damaged[page+at] ^= 0x10
			testkit.OK(t, os.WriteFile(path, damaged, 0o600))
			s, err := Open(path, time.Now)
			if err == nil {
				err = errors.Join(s.Inspect(t.Context()), s.Close())
			}
			if err != nil {
				found++
				testkit.ErrorSays(t, err, "damaged")
			}
		}
	}
	testkit.Equal(t, "some were found", found > 50, true)
}
