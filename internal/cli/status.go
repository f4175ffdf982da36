package cli

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/lamplighter-pki/lamplighter/internal/api"
	"github.com/lamplighter-pki/lamplighter/internal/client"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
)

func (a *app) status() *cobra.Command {
	var p patience
	q := query{}
	c := a.remote("status", "Show the fleet at a glance", func(ctx context.Context, c *client.Client, _ []string) error {
		request := client.Get("status").With(url.Values(q))
		if !p.wait {
			return fetch(ctx, a, c, request, describeStatus)
		}
		status, err := a.awaitFleet(ctx, c, request, p.timeout, allCertified)
		if err != nil && !errors.Is(err, errTimeout) {
			return err
		}
		return errors.Join(show(a, status, describeStatus), err)
	})
	q.text(c, "organisation", "count only this organisation")
	p.flags(c, "every device has a valid certificate")
	return c
}

func describeStatus(s sheet, status api.Status) {
	d := status.Devices
	s.line("Devices", fmt.Sprintf("%d, of which %d have a valid certificate", d.Total, d.WithValidCertificate))
	s.line("Attention", counted(map[string]int{
		"due": d.Due, "overdue": d.Overdue, "expired": d.Expired, "without a certificate": d.Missing, "not registered": d.Unregistered,
		"quarantined": d.Quarantined, "drifted": d.Drifted, "only observed": d.Observed,
	}, "quarantined", "expired", "overdue", "drifted", "due", "only observed", "without a certificate", "not registered"))
	s.line("Failing", counted(status.Failures, slices.Sorted(maps.Keys(status.Failures))...))
	s.line("Evidence", counted(status.Evidence, fleet.Levels...))
	s.line("Jobs", counted(status.Jobs, fleet.States...))
	s.line("Issuing CA", fmt.Sprintf("%s, until %s", status.CA.Name, day(status.CA.NotAfter)))
	s.line("Listening", fmt.Sprintf("for OSLP on %s; devices download from %s", status.Listeners.OSLP, status.Listeners.Domain))
	for _, alert := range status.Alerts {
		s.line(map[bool]string{true: "ALERT", false: "Warning"}[alert.Critical], alert.Summary)
	}
	if d.Total == 0 {
		s.line("Next", "lamplighter device import FILE")
	}
}

// counted returns "3 due, 1 overdue", leaving out what is zero.
func counted[Name ~string](counts map[Name]int, order ...Name) string {
	var parts []string
	for _, name := range order {
		if counts[name] > 0 {
			parts = append(parts, fmt.Sprintf("%d %s", counts[name], name))
		}
	}
	return strings.Join(parts, ", ")
}
