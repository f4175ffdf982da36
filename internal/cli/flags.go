package cli

import (
	"errors"
	"fmt"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/lamplighter-pki/lamplighter/config"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
)

// A flagFunc is a flag that hands its text to a function.
type flagFunc struct {
	kind, initial string
	set           func(string) error
}

func (f flagFunc) Set(s string) error { return f.set(s) }
func (f flagFunc) String() string     { return f.initial }
func (f flagFunc) Type() string       { return f.kind }

func textFlag(c *cobra.Command, name, usage string, set func(string) error) {
	c.Flags().Var(flagFunc{kind: "string", set: set}, name, usage)
}

// durationFlag takes days and years too, as the configuration does.
func durationFlag(c *cobra.Command, into *time.Duration, name, initial, usage string) {
	f := flagFunc{kind: "duration", initial: initial, set: func(s string) (err error) {
		*into, err = config.ParseDuration(s)
		return err
	}}
	if initial != "" {
		_ = f.set(initial)
	}
	c.Flags().Var(f, name, usage)
}

// parseShare reads 5% or 0.05.
func parseShare(s string) (float64, error) {
	number, percent := strings.CutSuffix(s, "%")
	share, err := strconv.ParseFloat(number, 64)
	if percent {
		share /= 100
	}
	if err != nil || !(0 <= share && share <= 1) {
		return 0, errors.New("want a share from 0% to 100%, such as 5% or 0.05")
	}
	return share, nil
}

// A query gathers the flags that are passed on to the API as they are.
type query url.Values

func parameter(flag string) string { return strings.ReplaceAll(flag, "-", "_") }

func (q query) text(c *cobra.Command, name, usage string) {
	textFlag(c, name, usage, func(s string) error {
		q[parameter(name)] = []string{s}
		return nonEmpty(s)
	})
}

// nonEmpty catches an unset shell variable, where the script did not mean "any".
func nonEmpty(s string) error {
	if s == "" {
		return errors.New("it is empty")
	}
	return nil
}

// time takes a date, a time as in RFC 3339, or a duration before now.
func (q query) time(c *cobra.Command, name, usage string) {
	textFlag(c, name, usage, func(s string) error {
		t, err := time.Parse(time.RFC3339, s)
		if date, errDate := time.Parse(time.DateOnly, s); errDate == nil {
			t = date
		} else if ago, errAgo := config.ParseDuration(s); errAgo == nil {
			t = time.Now().Add(-ago)
		} else if err != nil {
			return errors.New("want a date such as 2030-01-31, a time such as 2030-01-31T10:00:00Z, or a duration such as 7d")
		}
		q[parameter(name)] = []string{t.UTC().Format(time.RFC3339Nano)}
		return nil
	})
}

func (q query) toggle(c *cobra.Command, name, usage string) {
	c.Flags().BoolFunc(name, usage, func(s string) error {
		on, err := strconv.ParseBool(s)
		if delete(q, parameter(name)); on {
			q[parameter(name)] = []string{"true"}
		}
		return err
	})
}

func (q query) get(name string) string { return url.Values(q).Get(parameter(name)) }

func (q query) has(name string) bool { return len(q[parameter(name)]) > 0 }

// choice adds a flag that takes one of options.
func choice[T ~string](q query, c *cobra.Command, name, usage string, options []T) {
	words := make([]string, len(options))
	for i, o := range options {
		words[i] = string(o)
	}
	textFlag(c, name, fmt.Sprintf("%s: %s", usage, strings.Join(words, ", ")), func(s string) error {
		q[parameter(name)] = []string{s}
		_, err := fleet.OneOf(name, s, options)
		return err
	})
	_ = c.RegisterFlagCompletionFunc(name, cobra.FixedCompletions(words, cobra.ShellCompDirectiveNoFileComp))
}

func require(c *cobra.Command, flags ...string) {
	for _, flag := range flags {
		_ = c.MarkFlagRequired(flag)
	}
}
