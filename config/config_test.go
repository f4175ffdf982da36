package config

import (
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
)

func fileWith(t testing.TB, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "l.yaml")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestFlagsBeatEnvironmentBeatsFile(t *testing.T) {
	c, err := Load(Sources{
		File: fileWith(t, "rate: 1\ndomain: file.example\ndata: file\nprofiles:\n  short-lived:\n    lifetime: 30d\n    renew_at: 50%\n"),
		Environment: []string{
			"LAMPLIGHTER_RATE=2", "LAMPLIGHTER_DOMAIN=env.example", "LAMPLIGHTER_PROFILES_SHORT_LIVED_BACKDATE=1h",
			"LAMPLIGHTER_DEVICES_NETWORKS=10.1.0.0/16, 10.2.3.4",
		},
		Flags: map[string]string{"rate": "0"},
	})
	if err != nil {
		t.Fatal(err)
	}
	if c.Rate != 0 || c.Domain != "env.example" || c.Data != "file" || c.API != Default().API {
		t.Errorf("got %+v", c)
	}
	if p := c.Profiles["short-lived"]; p.Lifetime != 30*day || p.RenewAt != 0.5 || p.Backdate != time.Hour || p.Content != "chain" {
		t.Errorf("got %+v", p)
	}
	if want := []netip.Prefix{netip.MustParsePrefix("10.1.0.0/16"), netip.MustParsePrefix("10.2.3.4/32")}; !slices.Equal(c.Networks(), want) {
		t.Errorf("networks %v, want %v", c.Networks(), want)
	}
}

func TestFaultsNameTheirLine(t *testing.T) {
	for content, want := range map[string]string{
		"rate: 5\nrtae: 6":                                  "line 2: rtae: unknown key",
		"jobs:\n  deadlin: 1h":                              "line 2: jobs.deadlin: unknown key; the keys here are deadline,",
		"\nrate: fast":                                      `line 2: rate: bad value "fast"`,
		"rate: 1\nrate: 2":                                  "line 2: rate: already set at",
		"rate: 1\n---\nrate: 2":                             "line 3: rate: already set at",
		"rate:":                                             "line 1: rate: the value is missing",
		"rate: [1]":                                         "line 1: rate: expected a single value",
		"jobs: 5":                                           "line 1: jobs is a section",
		"jobs:\n  deadline: 30":                             "line 2: jobs.deadline: bad value \"30\": want a duration with a unit",
		"jobs:\n  retry_min: 2h":                            "line 2: jobs.retry_min: jobs.retry_min is longer",
		"jobs:\n\tdeadline: 1h":                             "line 2: found character",
		"a: b\n# caf\xe9":                                   "line 2: this is not UTF-8",
		"domain: https://x.example":                         "line 1: domain: bad value",
		"files: 0.0.0.0:80":                                 "line 1: files: devices cannot download from a wildcard",
		"devices:\n  networks: [169.254.0.0/16]":            "link-local",
		"profiles:\n  p:\n    renew_at: 0/0":                "line 3: profiles.p.renew_at: bad value",
		"profiles:\n  p:\n    encoding: der":                "line 3: profiles.p.encoding: a DER file",
		"profiles:\n  p:\n    dns_names: ['{ip}.ex']":       "line 3: profiles.p.dns_names: bad value",
		"profiles:\n  p:\n    time_zone: Europe/Atlantis":   "line 3: profiles.p.time_zone: bad value",
		"profiles:\n  p:\n    windows: [Mon-Fry 8:00-9:00]": "line 3: profiles.p.windows: bad value",
		"profiles:\n  a b:":                                 "line 2: profiles.a b: a profile's name",
	} {
		if _, err := Load(Sources{File: fileWith(t, content)}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", content, err, want)
		}
	}
}

func TestFaultsNameTheirVariableOrFlag(t *testing.T) {
	_, err := Load(Sources{Environment: []string{"LAMPLIGHTER_RATE=-1"}, Flags: map[string]string{"files_tls": "443"}})
	if err == nil || !strings.Contains(err.Error(), "LAMPLIGHTER_RATE: ") || !strings.Contains(err.Error(), "--files-tls: ") {
		t.Errorf("got %v", err)
	}
}

func TestLoopbackIsDialledOnlyWhileOSLPIsOnIt(t *testing.T) {
	c := Default()
	dialsLoopback := func() bool {
		return slices.ContainsFunc(c.Networks(), func(p netip.Prefix) bool { return p.Addr().IsLoopback() })
	}
	if !dialsLoopback() {
		t.Error("not by default")
	}
	if c.OSLP = ":12122"; dialsLoopback() {
		t.Error("also with a public listener")
	}
}

func TestParseDuration(t *testing.T) {
	for s, want := range map[string]time.Duration{"90s": 90 * time.Second, "1d12h": 36 * time.Hour, "2y1d": 731 * day, "0": 0} {
		if got, err := ParseDuration(s); err != nil || got != want {
			t.Errorf("%s: got %v, %v", s, got, err)
		}
	}
	for _, s := range []string{"", "5", "-1h", "1d-1h", "d", "99y99999d", "1.5d"} {
		if got, err := ParseDuration(s); err == nil {
			t.Errorf("%q read as %v", s, got)
		}
	}
}

func TestManualListsEverySetting(t *testing.T) {
	manual, err := os.ReadFile("../docs/configuration.md")
	if err != nil {
		t.Fatal(err)
	}
	for key := range Default().settings() {
		if key = strings.TrimPrefix(key, "profiles.default."); !strings.Contains(string(manual), "`"+key+"`") {
			t.Errorf("%s is missing", key)
		}
	}
}

func TestWindowFollowsTheLocalClock(t *testing.T) {
	zone, _ := timeZone("Europe/Amsterdam")
	for _, tc := range []struct {
		window, day string
		minutes     int // open, in the 48 hours from noon UTC before that day
	}{
		{"Sat 22:00-04:00", "2030-01-06", 360},
		{"Sat 22:00-04:00", "2030-03-31", 300}, // the clocks go forward
		{"Sat 22:00-04:00", "2030-10-27", 420}, // and back
		{"Sun 02:00-03:00", "2030-03-31", 0},
		{"Fri-Sun 20:00-24:00", "2030-01-06", 480},
		{"Tue, Wed 08:00-16:00", "2030-01-06", 0},
	} {
		w, err := window(tc.window)
		start, _ := time.Parse(time.DateOnly, tc.day)
		open := 0
		for minute := -12 * 60; minute < 36*60; minute++ {
			if w.Contains(start.Add(time.Duration(minute) * time.Minute).In(zone)) {
				open++
			}
		}
		if err != nil || open != tc.minutes {
			t.Errorf("%s around %s: open for %d minutes with error %v, want %d", tc.window, tc.day, open, err, tc.minutes)
		}
	}
}
