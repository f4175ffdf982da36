package inventory

import (
	"context"
	"crypto/rand"
	"io"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
	"github.com/lamplighter-pki/lamplighter/internal/store"
)

const stagedLifetime = time.Hour

// A staged file has passed its dry run, and waits for its uploader's word.
type staged struct {
	SHA256      string    `json:"sha256"`
	By          string    `json:"by"`
	Observe     bool      `json:"observe,omitempty"`
	ReplaceKeys bool      `json:"replace_keys,omitempty"`
	Until       time.Time `json:"until"`
}

func (inv *Inventory) staged() store.Table[staged] {
	return store.NewTable[staged](inv.store, "staged")
}

// Stage is a dry run that keeps the file, and returns the ticket for [Inventory.ImportStaged].
func (inv *Inventory) Stage(ctx context.Context, caller auth.Caller, file io.ReadSeeker, o ImportOptions) (_ Summary, ticket string, _ error) {
	o.DryRun, ticket = true, rand.Text()
	summary, err := inv.Import(ctx, caller, file, o)
	if err != nil {
		return summary, "", err
	} else if _, err := file.Seek(0, io.SeekStart); err != nil {
		return summary, "", err
	}
	return summary, ticket, inv.store.PutBlob(ctx, store.Uploads, file, func(b store.Blob) error {
		return inv.staged().Update(ctx, func(s *store.Shelf[staged]) error {
			s.Documents[ticket] = staged{b.SHA256, caller.Name, o.Observe, o.ReplaceKeys, s.Now.Add(stagedLifetime)}
			return nil
		}, ticket)
	})
}

// ImportStaged imports the very file that was checked, with the same options.
func (inv *Inventory) ImportStaged(ctx context.Context, caller auth.Caller, ticket string) (Summary, error) {
	s, found, err := inv.staged().Get(ctx, ticket)
	if err != nil {
		return Summary{}, err
	} else if !found || s.By != caller.Name {
		return Summary{}, problem.NotFound.Errorf("the checked file is no longer here").WithHint("upload it again")
	}
	file, err := inv.store.OpenBlob(ctx, store.Uploads, s.SHA256)
	if err != nil {
		return Summary{}, err
	}
	defer file.Close()
	return inv.Import(ctx, caller, file, ImportOptions{Observe: s.Observe, ReplaceKeys: s.ReplaceKeys})
}

// DropStaged is a step of the service. It deletes the files whose time is up.
func (inv *Inventory) DropStaged(ctx context.Context) (more bool, err error) {
	all, err := inv.staged().Read(ctx)
	now, wanted := inv.store.Now(), map[string]bool{}
	for _, s := range all {
		wanted[s.SHA256] = wanted[s.SHA256] || now.Before(s.Until)
	}
	for ticket, s := range all {
		if err == nil && !wanted[s.SHA256] {
			err = inv.store.DeleteBlob(ctx, store.Uploads, s.SHA256)
		}
		if err == nil && !now.Before(s.Until) {
			err = inv.staged().Update(ctx, func(shelf *store.Shelf[staged]) error {
				delete(shelf.Documents, ticket)
				return nil
			}, ticket)
		}
	}
	return false, err
}
