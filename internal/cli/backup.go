package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/backup"
	"github.com/lamplighter-pki/lamplighter/internal/client"
	"github.com/lamplighter-pki/lamplighter/internal/datadir"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/server"
	"github.com/lamplighter-pki/lamplighter/internal/store/bolt"
)

func (a *app) backup() *cobra.Command {
	return command("backup FILE", "Write a checked backup, whether or not the service is running", func(ctx context.Context, args []string) error {
		if _, err := os.Stat(args[0]); err == nil {
			return fmt.Errorf("%s exists, and may be the only good backup", args[0])
		} else if err := a.backUp(ctx, args[0]); err != nil {
			return err
		}
		fmt.Fprintf(a.err, "Wrote %s. It is no use without the master key, which it does not hold.\n", args[0])
		return nil
	})
}

func (a *app) backUp(ctx context.Context, path string) error {
	if dir := a.folder(); dir.HasStore() && (a.data != "" || os.Getenv("LAMPLIGHTER_URL") == "") {
		if s, err := a.openFile(); err == nil {
			defer s.Close()
			snapshot, err := backup.Source{Store: s, Dir: dir}.Snapshot(ctx, auth.Caller{Actor: fleet.FolderKeeper, Role: auth.RoleAdmin})
			if err != nil {
				return err
			}
			defer snapshot.Close()
			return backup.Save(path, snapshot.Write)
		} else if !errors.Is(err, bolt.ErrInUse) {
			return err
		}
	}
	service, err := a.connect()
	if err != nil {
		return err
	}
	response, err := service.Open(ctx, client.Get("backup"))
	if err != nil {
		return err
	}
	defer response.Body.Close()
	bar := newProgress(a.err)
	defer bar.clear()
	return backup.Save(path, func(w io.Writer) error {
		_, err := io.Copy(w, &tracked{ReadCloser: response.Body, verb: "received", progress: bar})
		return err
	})
}

func (a *app) restore() *cobra.Command {
	return command("restore FILE", "Fill a data folder that has no store from a backup", func(ctx context.Context, args []string) error {
		dir, bar := a.folder(), newProgress(a.err)
		file, err := openTracked(args[0], "read", bar)
		if err != nil {
			return err
		}
		defer file.Close()
		census, err := backup.Restore(ctx, file, dir)
		if bar.clear(); err != nil {
			return err
		} else if err := server.ClaimAdminToken(dir); err != nil { // the backup may not know the folder's token
			return err
		}
		if !dir.Has(datadir.MasterKey) {
			fmt.Fprintf(a.err, "Put your copy of the master key at %s before you serve.\n", dir.Path(datadir.MasterKey))
		}
		fmt.Fprintln(a.err, "Whatever was revoked since the backup, certificates and tokens alike, has to be revoked again.")
		return show(a, census, describeCensus)
	})
}
