package cli

import (
	"cmp"
	"context"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/lamplighter-pki/lamplighter/internal/datadir"
	"github.com/lamplighter-pki/lamplighter/internal/english"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
	"github.com/lamplighter-pki/lamplighter/internal/store"
	"github.com/lamplighter-pki/lamplighter/internal/store/bolt"
	"github.com/lamplighter-pki/lamplighter/internal/store/postgres"
	"github.com/lamplighter-pki/lamplighter/internal/upkeep"
)

func (a *app) store() *cobra.Command {
	return group("store", "Look after the store, while the service is stopped",
		a.checkStore(), command("compact", "Give free space back", a.compactStore), a.migrateStore())
}

// openFile opens the folder's store, and never makes one.
func (a *app) openFile() (*bolt.Store, error) {
	path := a.folder().Path(datadir.Store)
	if !a.folder().HasStore() {
		return nil, problem.NotFound.Errorf("%s is missing or empty", path).WithHint("--data names the folder, and lamplighter restore fills one; a store in PostgreSQL has no file")
	}
	return bolt.Open(path, nil)
}

func (a *app) checkStore() *cobra.Command {
	var url string
	c := command("check", "Verify the store, its indexes and counts, and the audit tree", func(ctx context.Context, _ []string) (err error) {
		var s store.Store
		if url = cmp.Or(url, os.Getenv("LAMPLIGHTER_STORE")); url != "" {
			s, err = postgres.Open(ctx, url, nil)
		} else {
			s, err = a.openFile()
		}
		if err != nil {
			return err
		}
		defer s.Close()
		census, err := upkeep.CheckIn(ctx, s, a.folder())
		if err != nil {
			return err
		}
		return show(a, census, describeCensus)
	})
	c.Flags().StringVar(&url, "store", "", "the postgres:// `URL`, if the store is there")
	return c
}

func (a *app) migrateStore() *cobra.Command {
	var url string
	c := command("migrate", "Copy the store into an empty PostgreSQL database, and verify the copy", func(ctx context.Context, _ []string) error {
		from, err := a.openFile()
		if err != nil {
			return err
		}
		defer from.Close()
		to, err := postgres.Open(ctx, url, nil)
		if err != nil {
			return err
		}
		defer to.Close()
		_, errSource := upkeep.CheckIn(ctx, from, a.folder())
		rest, errRest := from.Remainder(ctx)
		if err := cmp.Or(errSource, errRest); err != nil {
			return err
		} else if err := to.Fill(ctx, from, rest); err != nil {
			return err
		}
		census, err := upkeep.CheckIn(ctx, to, a.folder())
		if err == nil {
			err = upkeep.Compare(ctx, from, to, rest.Shelves)
		}
		if err != nil {
			return problem.Conflict.Errorf("the copy is not right: %w", err).WithHint("the source is untouched; drop the database")
		}
		fmt.Fprintf(a.err, "Serve with --store from now on, and move %s away so that nobody serves from it again.\n", a.folder().Path(datadir.Store))
		return show(a, census, describeCensus)
	})
	c.Flags().StringVar(&url, "to", "", "the postgres:// `URL`")
	require(c, "to")
	return c
}

func describeCensus(s sheet, c upkeep.Census) {
	fmt.Fprintf(s, "The store is sound: %s, %s, %s, %s, %s.\n", english.Count(c.Devices, "device"), english.Count(c.Jobs, "job"),
		english.Count(c.Certificates, "certificate"), english.Count(c.Files, "file"), english.Count(c.Records, "sealed audit record"))
}

func (a *app) compactStore(ctx context.Context, _ []string) error {
	s, err := a.openFile()
	if err != nil {
		return err
	}
	defer s.Close()
	megabytes := func() float64 {
		if info, err := os.Stat(a.folder().Path(datadir.Store)); err == nil {
			return float64(info.Size()) / 1e6
		}
		return 0
	}
	before := megabytes()
	if err := s.Inspect(ctx); err != nil { // a copy of a damaged file may look sound
		return err
	} else if err := s.Compact(); err != nil {
		return err
	}
	fmt.Fprintf(a.err, "The store went from %.1f MB to %.1f MB.\n", before, megabytes())
	return nil
}
