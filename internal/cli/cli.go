// Package cli is the command line. Apart from those that run the service or a
// simulated fleet, its commands are clients of the REST API.
package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/lamplighter-pki/lamplighter/config"
	"github.com/lamplighter-pki/lamplighter/internal/api"
	"github.com/lamplighter-pki/lamplighter/internal/client"
	"github.com/lamplighter-pki/lamplighter/internal/datadir"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
)

const (
	exitFailure = 1
	exitUsage   = 2
)

// An app is one run of the program.
type app struct {
	out, err io.Writer
	data     string
	json     bool
}

// Main runs the command line, and returns the exit code.
func Main() int {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop) // a second signal ends the process at once

	a := &app{out: os.Stdout, err: os.Stderr}
	root := a.root()
	started := false
	watch(root, &started)
	command, err := root.ExecuteContextC(ctx)
	if err == nil {
		return 0
	}
	a.explain(err)
	if _, misuse := errors.AsType[usageError](err); misuse || !started || badArgument(err) {
		fmt.Fprintf(a.err, "See '%s --help'.\n", command.CommandPath())
		return exitUsage
	}
	return exitFailure
}

func (a *app) root() *cobra.Command {
	root := group("lamplighter", "Keep the certificates of a fleet of OSLP devices fresh, and prove it",
		a.demo(), a.serve(), a.simulate(), a.status(), a.device(), a.cert(), a.job(), a.firmware(),
		a.campaign(), a.brake("pause", "Stop all sending"), a.brake("resume", "Go on sending, after a pause or a tripped breaker"),
		a.ca(), a.audit(), a.report(), a.token(), a.backup(), a.restore(), a.store(), a.version())
	root.SilenceErrors, root.SilenceUsage = true, true
	root.PersistentFlags().StringVar(&a.data, "data", "", "the data `folder` (default \""+config.Default().Data+"\")")
	root.PersistentFlags().BoolVar(&a.json, "json", false, "print the API's objects, for scripts")
	_ = root.MarkPersistentFlagDirname("data")
	return root
}

// A usageError is a mistake on the command line that only the command can see.
type usageError struct{ error }

func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

// badArgument reports whether the service refused a value from the command line. A
// fault in a file has a line, and is a failure.
func badArgument(err error) bool {
	refusal, ok := errors.AsType[*api.Problem](err)
	invalid := ok && (refusal.Status == http.StatusBadRequest || refusal.Status == http.StatusUnprocessableEntity)
	return invalid && len(refusal.Errors) > 0 && refusal.Errors[0].Field != "" && refusal.Errors[0].Line == 0
}

// watch notes when a command starts. Any error from before that is cobra's, and
// so about usage.
func watch(command *cobra.Command, started *bool) {
	if run := command.RunE; run != nil {
		command.RunE = func(c *cobra.Command, args []string) error {
			*started = true
			return run(c, args)
		}
	}
	for _, child := range command.Commands() {
		watch(child, started)
	}
}

// group returns a command that only holds others.
func group(name, short string, commands ...*cobra.Command) *cobra.Command {
	c := &cobra.Command{
		Use: name, Short: short, Args: cobra.ArbitraryArgs, SuggestionsMinimumDistance: 2,
		RunE: func(c *cobra.Command, args []string) error {
			if len(args) == 0 {
				c.SetOut(c.ErrOrStderr())
				_ = c.Help()
				return usagef("a command is missing")
			}
			if near := c.SuggestionsFor(args[0]); len(near) > 0 {
				return usagef("unknown command %q; did you mean %s?", args[0], strings.Join(near, " or "))
			}
			return usagef("unknown command %q", args[0])
		},
	}
	c.AddCommand(commands...)
	return c
}

// command returns a command that takes one argument for each word after its name.
func command(use, short string, run func(ctx context.Context, args []string) error) *cobra.Command {
	return &cobra.Command{
		Use: use, Short: short,
		Args: func(c *cobra.Command, args []string) error {
			if len(args) != strings.Count(use, " ") {
				return fmt.Errorf("the usage is %s", c.UseLine())
			}
			return nil
		},
		RunE: func(c *cobra.Command, args []string) error { return run(c.Context(), args) },
	}
}

// remote returns a command that is a client of the service.
func (a *app) remote(use, short string, run func(ctx context.Context, c *client.Client, args []string) error) *cobra.Command {
	c := command(use, short, func(ctx context.Context, args []string) error {
		service, err := a.connect()
		if err != nil {
			return err
		}
		return run(ctx, service, args)
	})
	c.ValidArgsFunction = a.completeArguments
	return c
}

func (a *app) folder() datadir.Dir {
	return datadir.Dir(cmp.Or(a.data, os.Getenv("LAMPLIGHTER_DATA"), config.Default().Data))
}

func (a *app) connect() (*client.Client, error) {
	base, token := os.Getenv("LAMPLIGHTER_URL"), os.Getenv("LAMPLIGHTER_TOKEN")
	if a.data != "" && base != "" {
		base, token = "", "" // the flag wins, and that token is for another service
	}
	if base == "" {
		return client.ForFolder(a.folder(), token)
	}
	if token == "" {
		return nil, errors.New("LAMPLIGHTER_URL is set, but LAMPLIGHTER_TOKEN is not")
	}
	var roots []byte
	if path := os.Getenv("LAMPLIGHTER_CA"); path != "" {
		var err error
		if roots, err = os.ReadFile(path); err != nil {
			return nil, fmt.Errorf("LAMPLIGHTER_CA: %w", err)
		}
	}
	return client.New(base, token, roots)
}

// explain prints an error, and what to do about it.
func (a *app) explain(err error) {
	hint := problem.Of(err).Hint
	if refusal, ok := errors.AsType[*api.Problem](err); ok {
		hint = refusal.Hint
		for _, f := range refusal.Errors {
			if f.Message != refusal.Detail {
				a.complain(strings.TrimPrefix(f.Field, "body.")+": "+f.Message, f.Hint)
			}
		}
	}
	if errors.Is(err, context.Canceled) {
		err, hint = errors.New("interrupted"), ""
	}
	a.complain(err.Error(), hint)
}

func (a *app) complain(message, hint string) {
	for line := range strings.Lines(message) {
		fmt.Fprintln(a.err, "error:", printable(strings.TrimSuffix(line, "\n")))
	}
	if hint != "" {
		fmt.Fprintln(a.err, "hint:", printable(hint))
	}
}
