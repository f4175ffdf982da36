package backup

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"time"

	"github.com/lamplighter-pki/lamplighter/config"
	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/datadir"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
)

const (
	nameLayout = "lamplighter-20060102T150405Z.backup"
	// failurePause is long, since each try copies the whole store.
	failurePause = 10 * time.Minute
)

// A Schedule makes backups unasked. Their names are all that it remembers.
type Schedule struct {
	Source
	config.Backup
	notBefore time.Time
}

// made returns the times of the backups in the folder, oldest first.
func (s *Schedule) made() (times []time.Time) {
	entries, _ := os.ReadDir(s.Folder) // none, for all we can tell
	for _, entry := range entries {
		if at, err := time.Parse(nameLayout, entry.Name()); err == nil && !at.After(s.Store.Now()) { // a clock that was wrong must not end them
			times = append(times, at)
		}
	}
	return times
}

// Newest returns when the last backup was made, or the zero time.
func (s *Schedule) Newest() time.Time {
	made := append([]time.Time{{}}, s.made()...)
	return made[len(made)-1]
}

// Step makes a backup if one is due, and only then deletes the oldest.
func (s *Schedule) Step(ctx context.Context) (more bool, err error) {
	now := s.Store.Now()
	if now.Sub(s.Newest()) < s.Every || now.Before(s.notBefore) {
		return false, nil
	}
	s.notBefore = now.Add(min(s.Every, failurePause))
	if err := errors.Join(os.MkdirAll(s.Folder, 0o700), datadir.Dir(s.Folder).RemoveDrafts()); err != nil {
		return false, err
	}
	snapshot, err := s.Snapshot(ctx, auth.Caller{Actor: fleet.System, Role: auth.RoleAdmin})
	if err != nil {
		return false, err
	}
	defer snapshot.Close()
	if err := Save(filepath.Join(s.Folder, now.Format(nameLayout)), snapshot.Write); err != nil {
		return false, err
	}
	for made := s.made(); len(made) > s.Keep; made = made[1:] {
		err = errors.Join(err, os.Remove(filepath.Join(s.Folder, made[0].Format(nameLayout))))
	}
	return false, err
}
