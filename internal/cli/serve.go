package cli

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"log/slog"
	"os"
	"runtime"
	"strings"

	"github.com/spf13/cobra"

	"github.com/lamplighter-pki/lamplighter/config"
	"github.com/lamplighter-pki/lamplighter/internal/server"
)

func (a *app) serve() *cobra.Command {
	sources := config.Sources{Environment: os.Environ(), Flags: map[string]string{}}
	var check bool
	c := command("serve", "Run the service", func(ctx context.Context, _ []string) error {
		sources.File = cmp.Or(sources.File, os.Getenv("LAMPLIGHTER_CONFIG"))
		if a.data != "" {
			sources.Flags["data"] = a.data
		}
		settings, err := config.Load(sources)
		if err != nil {
			return usageError{err}
		}
		for _, name := range strayVariables(sources.Environment, settings) {
			fmt.Fprintf(a.err, "warning: %s is no setting, and is ignored\n", printable(name))
		}
		if check {
			if err := server.CheckFiles(settings); err != nil {
				return usageError{err}
			}
			_, err := fmt.Fprintln(a.out, "The settings are valid.")
			return err
		}
		log := newLogger(a.err, settings.Log)
		s, err := server.Open(ctx, server.Options{Config: settings, Log: log})
		if err != nil {
			return err
		}
		if err := notifyReady(os.Getenv("NOTIFY_SOCKET")); err != nil {
			log.Warn("cannot tell systemd that the service is ready", "error", err)
		}
		defer runtime.KeepAlive(ballast())
		return s.Run(ctx)
	})
	c.Flags().StringVar(&sources.File, "config", "", "a YAML `file` of settings")
	c.Flags().BoolVar(&check, "check", false, "read the settings, and the files that they name, and exit")
	defaults := config.Default()
	for _, f := range []struct{ name, initial, usage string }{
		{"api", defaults.API, "`address` for the console, the API and metrics; TLS unless on loopback"},
		{"files", defaults.Files, "`address` for downloads over HTTP"},
		{"files-tls", "", "`address` for downloads over HTTPS, and EST"},
		{"oslp", defaults.OSLP, "`address` for registrations and events"},
		{"domain", "", "the server `name` that devices download from (default: the --files address)"},
		{"rate", fmt.Sprint(defaults.Rate), "the most exchanges to start in a second, as a `number`; 0 lifts the cap"},
		{"store", "", "a postgres:// `URL`, for several nodes (default: a file in the data folder)"},
		{"soap-dialect", defaults.SOAP.Dialect, "the `form` of final SOAP responses: documented or schema"},
		{"platform-key", "", "`file` with the OSLP private key that devices already trust (PKCS#8, DER or PEM)"},
	} {
		c.Flags().Var(flagFunc{kind: "value", initial: f.initial, set: func(s string) error {
			sources.Flags[strings.Replace(parameter(f.name), "soap_", "soap.", 1)] = s
			return nil
		}}, f.name, f.usage)
	}
	return c
}

// strayVariables returns those that look like settings but are none. They are not
// refused, since Kubernetes makes such names for a service called lamplighter.
func strayVariables(environment []string, settings *config.Config) (stray []string) {
	known := map[string]bool{"CONFIG": true, "URL": true, "TOKEN": true, "CA": true}
	for key := range settings.Stated() {
		known[strings.ToUpper(strings.NewReplacer(".", "_", "-", "_").Replace(key))] = true
	}
	for _, pair := range environment {
		name, value, _ := strings.Cut(pair, "=")
		if key, ours := strings.CutPrefix(name, "LAMPLIGHTER_"); ours && value != "" && !known[key] {
			stray = append(stray, name)
		}
	}
	return stray
}

func newLogger(w io.Writer, settings config.Log) *slog.Logger {
	options := &slog.HandlerOptions{Level: settings.Level}
	if settings.JSON {
		return slog.New(slog.NewJSONHandler(w, options))
	}
	return slog.New(slog.NewTextHandler(w, options))
}

// ballast keeps the collector from running many times a second, as it would with a live
// heap of a few megabytes. The pages are never touched, and so take no memory.
func ballast() []byte { return make([]byte, 24<<20) }
