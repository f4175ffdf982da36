package fleet

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/testkit"
	"github.com/lamplighter-pki/lamplighter/oslp"
)

const day = 24 * time.Hour

var (
	noon     = time.Date(2030, 1, 1, 12, 0, 0, 0, time.UTC)
	profiles = Profiles{DefaultProfile: {Name: DefaultProfile, RenewalPoint: 2.0 / 3}}
)

func TestRenewalIsSpreadBeforeTheRenewalPoint(t *testing.T) {
	perDay := map[time.Duration]int{}
	for i := range 10_000 {
		after := profiles[DefaultProfile].RenewAt(DeviceID(fmt.Sprint("pole-", i)), noon, noon.Add(300*day)).Sub(noon)
		if after < 170*day || after > 200*day {
			t.Fatalf("due after %v", after)
		}
		perDay[after/day]++
	}
	for d, n := range perDay {
		if n > 400 {
			t.Errorf("%d devices are due on day %d, where an even spread gives 333", n, d)
		}
	}
}

func TestPauseDoublesWithinItsBounds(t *testing.T) {
	timing := Timing{RetryMin: 30 * time.Second, RetryMax: time.Hour}
	for try, full := range map[int]time.Duration{1: 30 * time.Second, 2: time.Minute, 5: 8 * time.Minute, 9: time.Hour, 1000: time.Hour} {
		distinct := map[time.Duration]bool{}
		for i := range 100 {
			pause := timing.pause(JobID(fmt.Sprint(i)), try)
			if distinct[pause] = true; pause < full/2 || pause > full {
				t.Fatalf("try %d: %v", try, pause)
			}
		}
		testkit.Equal(t, "distinct pauses", len(distinct), 100)
	}
}

func TestIDsSortByTime(t *testing.T) {
	last := JobID("")
	for i := range 5000 {
		id := NewID[JobID](noon.Add(time.Duration(i) * time.Microsecond))
		if id <= last {
			t.Fatalf("%s follows %s", id, last)
		}
		last = id
	}
}

func TestDeviceIDs(t *testing.T) {
	for _, id := range []string{"007", "SSLD_000-00-01", "=1+1", "straße", strings.Repeat("x", 40)} {
		testkit.Equal(t, "id", testkit.Must(ParseDeviceID(id)), DeviceID(id))
	}
	for id, want := range map[string]string{
		"": "empty", "a b": "space", "a\u00a0b": "space", "a\x00": "control", "a\u200bb": "control", "\xff": "UTF-8", strings.Repeat("ß", 21): "42 bytes",
	} {
		_, err := ParseDeviceID(id)
		testkit.ErrorSays(t, err, want)
	}
}

func TestAddresses(t *testing.T) {
	for text, want := range map[string]Address{
		"10.0.0.1": {"10.0.0.1", 0}, "10.0.0.1:12125": {"10.0.0.1", 12125}, "fd00::1": {"fd00::1", 0},
		"[::ffff:10.0.0.1]:1": {"10.0.0.1", 1}, "pole-7.example": {"pole-7.example", 0},
	} {
		testkit.Equal(t, text, testkit.Must(ParseAddress(text)), want)
	}
	for _, text := range []string{"", "10.0.0", "10.0.0.256", "010.0.0.1", "a:0", "a:70000", "http://a", "a b", "fe80::1%eth0"} {
		if got, err := ParseAddress(text); err == nil {
			t.Errorf("%q read as %v", text, got)
		}
	}
}

func reachable(sequence uint16) (*Dossier, Entry) {
	d := &Dossier{Now: noon}
	e := Entry{ID: "d", Key: "key", Address: Address{Host: "10.0.0.1"}, UID: &oslp.UID{1}, Sequence: &sequence}
	testkit.Must(d.Enter(e, Force{}, profiles))
	return d, e
}

func TestOldEntryDoesNotUndoARegistration(t *testing.T) {
	d, e := reachable(5)
	h := Handshake{UID: oslp.UID{2}, Receipt: oslp.Receipt{Sequence: 900}, Address: netip.MustParseAddr("10.0.0.2")}
	testkit.OK(t, d.Confirm(h.UID, oslp.Receipt{Sequence: 901, Digest: 1}, 0, d.Register(h).RandomPlatform))
	registered := d.Device

	testkit.Equal(t, "effect", testkit.Must(d.Enter(e, Force{}, profiles)), Unchanged)
	testkit.Equal(t, "device", d.Device, registered)
	testkit.Equal(t, "effect of a command", testkit.Must(d.Enter(e, Force{Live: true}, profiles)), Changed)
	testkit.Equal(t, "sequence", d.Device.Session.Window.Sequence, 5)
}

func TestAnswerNeverSetsTheSequenceBackPastNewerMessages(t *testing.T) {
	d, e := reachable(5)
	sent := d.Device.Session
	testkit.OK(t, d.Report(*e.UID, oslp.Receipt{Sequence: 7, Digest: 1}, nil, Timing{}))
	testkit.Equal(t, "reason", d.judge(sent, Answer{Receipt: &oslp.Receipt{Sequence: 6, Digest: 2}}).Reason, "")
	testkit.Equal(t, "after an event", d.Device.Session.Window.Sequence, 7)

	sent = d.Device.Session
	h := Handshake{UID: *e.UID, Receipt: oslp.Receipt{Sequence: 2}, Address: netip.IPv4Unspecified()}
	testkit.OK(t, d.Confirm(h.UID, oslp.Receipt{Sequence: 3, Digest: 3}, 0, d.Register(h).RandomPlatform))
	testkit.Equal(t, "reason", d.judge(sent, Answer{Receipt: &oslp.Receipt{Sequence: 8, Digest: 4}}).Reason, "")
	testkit.Equal(t, "after a registration", d.Device.Session.Window.Sequence, 3)
}

func TestReplaysCannotWalkTheSequenceAway(t *testing.T) {
	d, _ := reachable(5)
	recorded := Answer{Receipt: &oslp.Receipt{Sequence: 6, Digest: 1}}
	d.judge(d.Device.Session, recorded)
	for range 100 {
		if d.judge(d.Device.Session, recorded).Reason == "" {
			t.Fatal("a replay was accepted")
		}
	}
	if got := d.Device.Session.Window.Sequence; !oslp.InWindow(got, 6) {
		t.Errorf("the device is at 6, and we would send %d", got)
	}
}

func TestReinstatedDeviceIsNotLeftOnADroppedKey(t *testing.T) {
	d := Dossier{Now: time.Now(), Device: Device{ID: "d", Standing: Retired}}
	if d.Reinstate(PlatformTrust{Proved: 2}); d.Device.Platform.Proved != 2 {
		t.Errorf("it is taken to trust generation %d", d.Device.Platform.Proved)
	}
}

func TestDevicesUnderARevokedIssuerCountAsMissing(t *testing.T) {
	counts := Counts{{ByStanding, "valid"}: 2, {ByStanding, "due"}: 4, {ByStanding, "missing"}: 1, {ByIssuer, "revoked"}: 5, {ByIssuer, "good"}: 1}
	got := counts.Standings([]KeyID{"revoked"})
	testkit.Equal(t, "valid, due and missing", []int{got[Valid], got[Due], got[Missing]}, []int{0, 1, 6})
}
