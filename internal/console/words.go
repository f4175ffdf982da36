package console

import (
	"cmp"
	"fmt"
	"html/template"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/alert"
	"github.com/lamplighter-pki/lamplighter/internal/audit"
	"github.com/lamplighter-pki/lamplighter/internal/campaign"
	"github.com/lamplighter-pki/lamplighter/internal/english"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
)

var functions = template.FuncMap{
	"number": english.Number, "count": english.Count[int], "share": share, "day": day, "moment": moment, "left": left, "cause": cause,
	"tone": func(word string) string { return cmp.Or(tones[word], "plain") }, "deviceURL": deviceURL, "alertURL": alertURL,
	"options": func(name string) []string { return options[name] },
	"percent": func(share float64) string { return fmt.Sprintf("%.4g%%", 100*share) }, "brief": brief,
	"add": func(a, b int) int { return a + b },
}

// options are the fixed choices of the forms.
var options = map[string][]string{
	"standing": names(fleet.Standings), "evidence": names(fleet.Levels), "job": names(fleet.States), "certificate": names(fleet.CertificateStates),
	"revocation": names(fleet.RevocationReasons), "campaign": names(campaign.Kinds), "action": names(fleet.Actions), "format": names(audit.Formats),
}

func names[T ~string](all []T) (texts []string) {
	for _, name := range all {
		texts = append(texts, string(name))
	}
	return texts
}

// tones give a state its colour, and with that its sign.
var tones = map[string]string{
	"valid": "good", "succeeded": "good", "completed": "good", "current": "good", "active": "good",
	"due": "busy", "queued": "busy", "waiting": "busy", "running": "busy", "pending": "busy",
	"overdue": "warn", "missing": "warn", "paused": "warn", "old": "warn",
	"expired": "bad", "quarantined": "bad", "failed": "bad", "halted": "bad", "rejected": "bad", "revoked": "bad",
}

var causes = map[fleet.Reason]string{
	fleet.ReasonUnregistered: "Has not registered", fleet.ReasonUnreachable: "Cannot be reached", fleet.ReasonNoAnswer: "Did not answer",
	fleet.ReasonRejected: "Answered REJECTED", fleet.ReasonFailure: "Answered FAILURE", fleet.ReasonNotDownloaded: "Said OK, but never downloaded",
	fleet.ReasonCertificateInvalid: "Reported its certificate invalid", fleet.ReasonWrongVersion: "Came back on the wrong version",
	fleet.ReasonSilent: "Fell silent after an update", fleet.ReasonNotInstalled: "Downloaded, but did not install",
}

func cause(r fleet.Reason) string {
	if r == "" {
		return ""
	}
	return cmp.Or(causes[r], strings.ToUpper(string(r[:1]))+strings.ReplaceAll(string(r[1:]), "_", " "))
}

func deviceURL(id fleet.DeviceID) string { return "/device?id=" + url.QueryEscape(string(id)) }

func alertURL(a alert.Alert) string {
	return cmp.Or(map[alert.Name]string{
		alert.Expired: "/devices?standing=expired", alert.Overdue: "/devices?standing=overdue", alert.Quarantined: "/devices?standing=quarantined",
		alert.Failing: "/devices?failing=true", alert.Tripped: "/devices?failing=true", alert.Drifted: "/devices?drifted=true",
		alert.Halted: "/campaigns/" + a.Subject, alert.Ending: "/ca", alert.StaleCRL: "/ca",
	}[a.Name], "/jobs")
}

// brief fits a number into a column of a chart.
func brief(n int) string {
	switch {
	case n < 1000:
		return strconv.Itoa(n)
	case n < 1e6:
		return fmt.Sprint(n/1000, "k")
	}
	return fmt.Sprintf("%.1fM", float64(n)/1e6)
}

// share is a length in a drawing.
func share(part, whole int) string {
	return fmt.Sprintf("%.2f%%", 100*float64(part)/float64(max(1, whole)))
}

func day(t time.Time) string { return format(t, "2 Jan 2006") }

func moment(t time.Time) string { return format(t, time.DateTime) }

func format(t time.Time, layout string) string {
	if t.IsZero() {
		return "–"
	}
	return t.UTC().Format(layout)
}

// left says roughly how long it is until end.
func left(now, end time.Time) string {
	switch days := int(end.Sub(now).Hours() / 24); {
	case !now.Before(end):
		return "expired"
	case days < 730:
		return english.Count(days, "day") + " left"
	default:
		return fmt.Sprintf("%.1f years left", float64(days)/365.25)
	}
}
