package config_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/lamplighter-pki/lamplighter/config"
)

// FuzzLoad reaches the parsers of durations, windows, networks and grants too.
func FuzzLoad(f *testing.F) {
	f.Add("rate: 5\ndevices: {networks: [10.0.0.0/8], timeout: 1m30s}\noidc: {groups: [a=admin@b]}\n")
	f.Add("profiles:\n  p:\n    lifetime: 1y2d\n    renew_at: 2/3\n    time_zone: UTC\n    windows: [Mon-Fri 08:00-16:00]\n")
	path := filepath.Join(f.TempDir(), "settings.yaml")
	f.Fuzz(func(t *testing.T, text string) {
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		if c, err := config.Load(config.Sources{File: path}); err == nil && (c.Rate < 0 || c.Jobs.RetryMin > c.Jobs.RetryMax || c.Profiles["default"].Lifetime <= 0) {
			t.Errorf("it took %q", text)
		}
	})
}
