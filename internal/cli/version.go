package cli

import (
	"cmp"
	"context"
	"fmt"
	"runtime"
	"runtime/debug"

	"github.com/spf13/cobra"
)

// release is set by the release script. Without it, Go's own stamp has to do.
var release string

type build struct {
	Version  string `json:"version"`
	Commit   string `json:"commit,omitempty"`
	Go       string `json:"go"`
	Platform string `json:"platform"`
	PKCS11   bool   `json:"pkcs11"`
}

func (a *app) version() *cobra.Command {
	return command("version", "Say what was built", func(context.Context, []string) error {
		b := build{Version: release, Go: runtime.Version(), Platform: runtime.GOOS + "/" + runtime.GOARCH}
		if info, ok := debug.ReadBuildInfo(); ok {
			settings := map[string]string{}
			for _, s := range info.Settings {
				settings[s.Key] = s.Value
			}
			b.Version, b.Commit, b.PKCS11 = cmp.Or(b.Version, info.Main.Version), settings["vcs.revision"], settings["CGO_ENABLED"] == "1"
			if settings["vcs.modified"] == "true" {
				b.Commit += "+changes"
			}
		}
		return show(a, b, func(s sheet, b build) {
			fmt.Fprintf(s, "lamplighter %s, commit %s, %s, %s, %s PKCS#11\n", b.Version, cmp.Or(b.Commit, "unknown"), b.Go, b.Platform, map[bool]string{true: "with", false: "without"}[b.PKCS11])
		})
	})
}
