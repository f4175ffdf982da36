package backup

import (
	"bytes"
	"io"
	"path/filepath"
	"testing"

	"github.com/lamplighter-pki/lamplighter/internal/datadir"
	"github.com/lamplighter-pki/lamplighter/internal/testkit"
)

func FuzzRead(f *testing.F) {
	var good bytes.Buffer
	dir := datadir.Dir(f.TempDir())
	testkit.OK(f, dir.Write(datadir.Store, []byte("pages")))
	testkit.OK(f, Snapshot{dir}.Write(&good))
	f.Add(good.Bytes())
	f.Fuzz(func(t *testing.T, backup []byte) {
		err := read(bytes.NewReader(backup), func(name string, content io.Reader) error {
			if !filepath.IsLocal(name) {
				t.Errorf("%q would be written outside the folder", name)
			}
			_, err := io.Copy(io.Discard, content)
			return err
		})
		if bytes.Equal(backup, good.Bytes()) {
			testkit.OK(t, err)
		}
	})
}
