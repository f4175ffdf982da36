package cli

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/url"
	"os"

	"github.com/spf13/cobra"

	"github.com/lamplighter-pki/lamplighter/internal/audit"
	"github.com/lamplighter-pki/lamplighter/internal/client"
	"github.com/lamplighter-pki/lamplighter/internal/english"
)

func (a *app) audit() *cobra.Command {
	checkpoint := a.download("checkpoint", "Print a signed checkpoint, to keep somewhere else", func() client.Request { return client.Get("audit", "checkpoint") })
	return group("audit", "Export the audit log, and verify an export", a.auditExport(), a.auditVerify(), checkpoint)
}

func (a *app) auditExport() *cobra.Command {
	q := query{}
	c := a.download("export", "Write the audit log, sealed up to now", func() client.Request { return client.Get("audit", "export").With(url.Values(q)) })
	choice(q, c, "format", "the first is the default, and can be verified", audit.Formats)
	q.time(c, "since", "only from this `time`: a date, RFC 3339, or a duration ago")
	q.time(c, "until", "only before this `time`")
	q.text(c, "device", "only about this device")
	q.text(c, "actor", "only by this actor, such as token:alice or scheduler")
	q.text(c, "action", "only this action, such as job.end, or all of job")
	q.text(c, "organisation", "only of this organisation")
	q.text(c, "cursor", "start at this `index`, which the last export printed")
	textFlag(c, "checkpoint", "a saved checkpoint or export `file`, to tie this export to", func(path string) error {
		saved, err := readCheckpoint(path)
		if lines := bytes.Split(saved, []byte("\n")); len(lines) > 2 && bytes.HasPrefix(saved, []byte("lamplighter/")) {
			q["checkpoint_size"] = []string{string(lines[1])}
			return nil
		}
		return cmp.Or(err, errors.New("it holds no checkpoint"))
	})
	return c
}

func readCheckpoint(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return audit.ReadCheckpoint(file)
}

func (a *app) auditVerify() *cobra.Command {
	var keyFile, checkpointFile string
	c := command("verify FILE", "Check an export, with no service and no data folder", func(_ context.Context, args []string) error {
		text, err := os.ReadFile(keyFile)
		if err != nil {
			return err
		}
		key, err := audit.ParsePublicKey(text)
		if err != nil {
			return fmt.Errorf("%s: %w", keyFile, err)
		}
		var saved []byte
		if checkpointFile != "" {
			if saved, err = readCheckpoint(checkpointFile); err != nil {
				return err
			}
		}
		bar := newProgress(a.err)
		export, err := openTracked(args[0], "checked", bar)
		if err != nil {
			return err
		}
		defer export.Close()
		finding, err := audit.Verify(export, key, saved)
		if bar.clear(); err != nil {
			return fmt.Errorf("%s does not verify: %w", args[0], err)
		}
		return show(a, finding, describeFinding)
	})
	c.Flags().StringVar(&keyFile, "key", "", "the `file` audit.pub")
	textFlag(c, "checkpoint", "a saved checkpoint or export `file`, since which the log must only have grown", func(path string) error {
		checkpointFile = path
		return nonEmpty(path)
	})
	require(c, "key")
	return c
}

func describeFinding(s sheet, f audit.Finding) {
	fmt.Fprintf(s, "Verified %s of the log %s, which had %s.\n", english.Count(f.Records, "record"), f.Log, english.Count(f.LogSize, "record"))
	switch filter, _ := json.Marshal(f.Filter); {
	case !f.Complete:
		fmt.Fprintf(s, "This export is filtered by %s.\nIt proves these records, but not completeness: others may have matched.\n", printable(string(filter)))
	case f.From > 0 || f.To < f.LogSize:
		fmt.Fprintf(s, "It is complete from record %d to record %d, and does not show the others.\n", f.From, f.To-1)
	default:
		fmt.Fprintln(s, "It is complete: nothing was changed or left out.")
	}
	if f.Extends > 0 {
		fmt.Fprintf(s, "The log has only grown since the saved checkpoint of %s.\n", english.Count(f.Extends, "record"))
	}
}

func (a *app) report() *cobra.Command {
	q := query{}
	c := a.download("report", "Write each device's certificate, expiry, last rotation and evidence", func() client.Request {
		if a.json {
			q["format"] = []string{string(audit.JSON)}
		}
		return client.Get("report").With(url.Values(q))
	})
	choice(q, c, "format", "the first is the default", audit.ReportFormats)
	deviceFilters(q, c)
	return c
}
