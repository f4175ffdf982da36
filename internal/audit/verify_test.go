package audit

import (
	"bytes"
	"crypto/ed25519"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/store"
	"github.com/lamplighter-pki/lamplighter/internal/store/bolt"
	. "github.com/lamplighter-pki/lamplighter/internal/testkit"
)

var auditor = auth.Caller{Actor: fleet.Actor{Name: "token:auditor"}, Role: auth.RoleAuditor}

type testLog struct {
	t testing.TB
	*Log
	key PublicKey
}

// newLog returns an empty log. Two with the same seed have the same key.
func newLog(t testing.TB, seed byte) testLog {
	s := Must(bolt.Open(filepath.Join(t.TempDir(), "store"), nil))
	t.Cleanup(func() { OK(t, s.Close()) })
	l := Must(New(s, ed25519.NewKeyFromSeed(bytes.Repeat([]byte{seed}, ed25519.SeedSize))))
	return testLog{t, l, Must(ParsePublicKey([]byte(l.PublicKey())))}
}

func (l testLog) grow(n int, detail string) testLog {
	records := make([]fleet.Record, n)
	for i := range records {
		records[i] = fleet.System.Did(time.Unix(0, 0), fleet.Record{Action: fleet.DeviceAdded, Device: fleet.DeviceID(fmt.Sprint("d", i%10)), Detail: detail})
	}
	OK(l.t, l.store.Append(l.t.Context(), records...))
	return l
}

func (l testLog) lines(r Request) []string {
	r.Format = JSONLines
	var out strings.Builder
	OK(l.t, Must(l.Export(l.t.Context(), auditor, r)).Write(l.t.Context(), &out))
	return slices.Collect(strings.Lines(out.String()))
}

func (l testLog) verify(lines []string, saved []byte) (Finding, error) {
	return Verify(strings.NewReader(strings.Join(lines, "")), l.key, saved)
}

func TestFrontierAgreesWithTlog(t *testing.T) {
	var stored []tlog.Hash
	read := tlog.HashReaderFunc(func(indexes []int64) (hashes []tlog.Hash, _ error) {
		for _, i := range indexes {
			hashes = append(hashes, stored[i])
		}
		return hashes, nil
	})
	var tree frontier
	for n := range int64(300) {
		record := fmt.Append(nil, n)
		want := Must(tlog.StoredHashes(n, record, read))
		Equal(t, "stored hashes", tree.add(tlog.RecordHash(record), nil), want)
		stored = append(stored, want...)
		Equal(t, "root", tree.head().Hash, Must(tlog.TreeHash(n+1, read)))
		Equal(t, "frontier", tree.roots, Must(read(store.Frontier(n+1))))
	}
}

func TestForgeriesAreFoundAndPlaced(t *testing.T) {
	l := newLog(t, 1).grow(2500, "<a> & \u2028 é")
	whole := l.lines(Request{})
	Equal(t, "finding", Must(l.verify(whole, nil)), Finding{Log: l.key.Name(), LogSize: 2501, Records: 2501, Complete: true, To: 2501})

	// rehashed is an edit by someone who knows the format.
	rehashed := func(text string) string {
		var edited line
		OK(t, json.Unmarshal([]byte(strings.Replace(text, `"ok"`, `"no"`, 1)), &edited))
		edited.Hash = new(tlog.RecordHash(edited.Record))
		return string(Must(json.Marshal(edited))) + "\n"
	}
	type lines = []string
	for want, forge := range map[string]func(lines) lines{
		"line 8: record 6 was changed":           func(x lines) lines { x[7] = strings.Replace(x[7], "d6", "d7", 1); return x },
		"line 8: record 7 stands where record 6": func(x lines) lines { return slices.Delete(x, 7, 8) },
		"line 9: record 6 stands where record 7": func(x lines) lines { return slices.Insert(x, 7, x[7]) },
		"line 8: record 9 stands where record 6": func(x lines) lines { x[7], x[10] = x[10], x[7]; return x },
		"from 1000 to 1999, after line 1002":     func(x lines) lines { x[1500] = rehashed(x[1500]); return x },
		"from 2000 to 2500":                      func(x lines) lines { x[2400] = rehashed(x[2400]); return x },
		"where record 2500 should":               func(x lines) lines { return slices.Delete(x, len(x)-2, len(x)-1) },
		"line 100: the file is cut off":          func(x lines) lines { return x[:100] },
		"line 101: it is damaged or cut off":     func(x lines) lines { return append(x[:100], x[100][:40]) },
		"line 1: the file is empty":              func(lines) lines { return nil },
		"line 1: this is not the header":         func(x lines) lines { return x[1:] },
		"more after the signed end":              func(x lines) lines { return append(x, x[7]) },
		"not those that were exported": func(x lines) lines { // a second record, which some parsers would prefer
			x[7] = strings.Replace(x[7], `"record":`, `"record":{},"record":`, 1)
			return x
		},
		"holds more than the signed end": func(x lines) lines {
			x[len(x)-1] = `{"index":9999,"record":{},"Index":null,` + x[len(x)-1][1:]
			return x
		},
		"line 2404: the lines before": func(x lines) lines { // passed off as an export that began later
			var h header
			OK(t, json.Unmarshal([]byte(x[0]), &h))
			h.From, h.Frontier = 101, Must(l.frontier(t.Context(), 101)).roots
			return append(lines{string(Must(json.Marshal(h))) + "\n"}, x[102:]...)
		},
	} {
		_, err := l.verify(forge(slices.Clone(whole)), nil)
		ErrorSays(t, err, want)
	}
	_, err := newLog(t, 2).verify(whole, nil)
	ErrorSays(t, err, "line 1", "not signed with this key")

	Must(Verify(strings.NewReader(strings.ReplaceAll(strings.Join(whole, ""), "\n", "\r\n")), l.key, nil))
}

func TestFilteredExportProvesItsRecords(t *testing.T) {
	l := newLog(t, 1).grow(100, "")
	lines := l.lines(Request{Filter: Filter{Device: "d3"}})
	found := Must(l.verify(lines, nil))
	Equal(t, "records and completeness", fmt.Sprint(found.Records, found.Complete), "10 false")

	_, err := l.verify(slices.Delete(slices.Clone(lines), 2, 3), nil)
	ErrorSays(t, err, "not those that were exported")
	lines[2] = strings.Replace(lines[2], `"ok"`, `"no"`, 1)
	_, err = l.verify(lines, nil)
	ErrorSays(t, err, "line 3: record 13 was changed")
}

func TestSavedCheckpointShowsARewrite(t *testing.T) {
	honest, rewritten := newLog(t, 1).grow(37, "true"), newLog(t, 1).grow(36, "true").grow(1, "false")
	saved := Must(honest.Checkpoint(t.Context(), auditor))
	honest.grow(50, "")
	rewritten.grow(50, "")
	for name, r := range map[string]Request{
		"whole": {}, "resumed at it": {Cursor: 37}, "resumed before it": {Cursor: 20},
		"resumed after it": {Cursor: 60, Earlier: 37}, "filtered": {Filter: Filter{Device: "d1"}, Earlier: 37},
	} {
		Equal(t, name, Must(honest.verify(honest.lines(r), saved)).Extends, 37)
		_, err := rewritten.verify(rewritten.lines(r), saved)
		ErrorSays(t, err, "line ", "rewritten since the saved checkpoint")
	}
	_, err := honest.verify(honest.lines(Request{Cursor: 60}), saved)
	ErrorSays(t, err, "nothing in this export ties it")
	short := newLog(t, 1).grow(5, "true")
	_, err = short.verify(short.lines(Request{}), saved)
	ErrorSays(t, err, "cut short")
	_, err = honest.verify(honest.lines(Request{}), []byte("\n"))
	ErrorSays(t, err, "the saved checkpoint")
}

func FuzzVerify(f *testing.F) {
	l := newLog(f, 1).grow(3, "")
	exported := map[int64]bool{}
	for _, r := range []Request{{}, {Cursor: 3}, {Filter: Filter{Device: "d1"}}} {
		lines := l.lines(r)
		exported[Must(l.verify(lines, nil)).Records] = true
		f.Add(strings.Join(lines, ""))
	}
	f.Fuzz(func(t *testing.T, export string) {
		if found, err := Verify(strings.NewReader(export), l.key, nil); err == nil && !exported[found.Records] {
			t.Errorf("verified %+v, which was never exported", found)
		}
	})
}

func TestManualListsEveryAction(t *testing.T) {
	manual := string(Must(os.ReadFile("../../docs/audit.md")))
	for _, action := range fleet.Actions {
		Contains(t, manual, "`"+string(action)+"`")
	}
}
