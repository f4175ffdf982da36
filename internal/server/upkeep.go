package server

import (
	"cmp"
	"context"
	"path/filepath"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/audit"
	"github.com/lamplighter-pki/lamplighter/internal/backup"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/upkeep"
)

// wireUpkeep adds what keeps the store small and safe.
func (s *Server) wireUpkeep(context.Context) error {
	c, u := s.options.Config, &s.services
	keep := c.Retention
	s.every(240, "retention", upkeep.Prune(s.store, fleet.Retention{Jobs: keep.Jobs, Events: keep.Events, Certificates: keep.Certificates}))
	if keep.Audit > 0 {
		archiver := audit.Archiver{Log: u.Audit, Folder: cmp.Or(keep.Archive, filepath.Join(c.Data, "archive")), Keep: keep.Audit, Forwarder: s.forwarder}
		s.every(240, "archiving the audit log", archiver.Step)
	}
	u.Backups = backup.Source{Store: s.store, Dir: s.dir}
	if c.Backup.Folder != "" {
		schedule := &backup.Schedule{Source: u.Backups, Backup: c.Backup}
		s.every(20, "a backup", schedule.Step)
		u.Alerts.BackupLate = func(now time.Time) bool { return now.Sub(schedule.Newest()) > 2*schedule.Every }
	}
	return nil
}
