package audit

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"net/netip"
	"strconv"
	"strings"
	"unicode"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/spreadsheet"
)

func (e *Export) writeCSV(ctx context.Context, w io.Writer) error {
	out := spreadsheet.NewWriter(w, "index", "time", "actor", "organisation", "action", "device", "job", "serial",
		"outcome", "evidence", "source", "user", "application", "detail", "campaign")
	err := e.each(ctx, func(e entry, r *fleet.Record) error {
		return out.Write(strconv.FormatInt(e.index, 10), spreadsheet.Time(r.Time), r.Actor, string(r.Organisation), string(r.Action),
			string(r.Device), string(r.Job), string(r.Serial), string(r.Outcome), string(r.Evidence), address(r.Source), r.User, r.Application, r.Detail, string(r.Campaign))
	})
	return cmp.Or(err, out.Flush())
}

func address(ip netip.Addr) string {
	if !ip.IsValid() {
		return ""
	}
	return ip.String()
}

func (e *Export) writeCEF(ctx context.Context, w io.Writer) error {
	return e.each(ctx, func(e entry, r *fleet.Record) error {
		_, err := fmt.Fprintln(w, cef(e.index, r))
		return err
	})
}

var cefEscapes = strings.NewReplacer(`\`, `\\`, `=`, `\=`, "\n", `\n`, "\r", `\r`)

// cef formats a record as one line of the Common Event Format. Only our own
// words are in the header, where a pipe has a meaning.
func cef(index int64, r *fleet.Record) string {
	severity := 3
	if r.Adverse() {
		severity = 7
	}
	var b strings.Builder
	fmt.Fprintf(&b, "CEF:0|Lamplighter|Lamplighter|1|%s|%[1]s|%d|rt=%d externalId=%d", r.Action, severity, r.Time.UnixMilli(), index)
	add := func(key, label, value string) {
		if value == "" {
			return
		}
		if label != "" {
			fmt.Fprintf(&b, " %sLabel=%s", key, label)
		}
		fmt.Fprintf(&b, " %s=%s", key, strings.Map(onOneLine, cefEscapes.Replace(value)))
	}
	add("suser", "", r.Actor)
	add("outcome", "", string(r.Outcome))
	if r.Source.Is6() {
		add("c6a2", "source", address(r.Source))
	} else {
		add("src", "", address(r.Source))
	}
	add("cs1", "device", string(r.Device))
	add("cs2", "organisation", string(r.Organisation))
	add("cs3", "job", string(r.Job))
	add("cs4", "serial", string(r.Serial))
	add("cs5", "evidence", string(r.Evidence))
	add("cs6", "user", r.User)
	add("flexString1", "campaign", string(r.Campaign))
	add("requestClientApplication", "", r.Application)
	add("msg", "", r.Detail)
	return b.String()
}

// onOneLine blanks the control characters for which CEF has no escape.
func onOneLine(r rune) rune {
	if unicode.In(r, unicode.Cc, unicode.Zl, unicode.Zp) {
		return ' '
	}
	return r
}
