package cli

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"slices"

	"github.com/spf13/cobra"

	"github.com/lamplighter-pki/lamplighter/internal/api"
	"github.com/lamplighter-pki/lamplighter/internal/client"
	"github.com/lamplighter-pki/lamplighter/internal/pemfile"
)

func (a *app) certImport() *cobra.Command {
	q := query{}
	c := a.remote("import FILE", "Import the certificates that devices hold: PEM, DER, PKCS#7, or folders of them", func(ctx context.Context, c *client.Client, args []string) error {
		// The files are read here, so that a private key among them is not even sent.
		var found gathered
		for _, root := range args {
			if err := found.walk(a, root); err != nil {
				return err
			}
		}
		if found.Len() == 0 {
			return errors.New("there is no certificate in PEM, DER or PKCS#7")
		}
		summary, err := runImport[api.CertificateImportSummary](ctx, c, client.Post("imports", "certificates").With(url.Values(q)).Uploading(&found), newProgress(a.err))
		if err != nil {
			return a.locateFaults("", err)
		}
		summary.PrivateKeys = found.privateKeys
		if err := show(a, summary, describeCertificateImport); err != nil || summary.Changed+summary.Unchanged > 0 {
			return err
		}
		return errors.New("no certificate matched a device")
	})
	c.Args = cobra.MinimumNArgs(1)
	importFlags(q, c)
	return c
}

// gathered is the certificates of many files, as one PEM bundle.
type gathered struct {
	bytes.Buffer
	privateKeys int
}

func (g *gathered) walk(a *app, root string) error {
	if info, err := os.Stat(root); err == nil && info.IsDir() {
		root += string(filepath.Separator) // so that a link to a folder is followed
	}
	return filepath.WalkDir(root, func(path string, _ fs.DirEntry, err error) error {
		info, errStat := os.Stat(path)
		if err := cmp.Or(err, errStat); err != nil || !info.Mode().IsRegular() {
			return err
		}
		if info.Size() > api.MaxBundle || g.Len() > api.MaxBundle {
			return fmt.Errorf("%s: one import takes up to %d MiB of certificates", path, api.MaxBundle>>20)
		}
		data, err := os.ReadFile(path)
		bundle := pemfile.Scan(data)
		if slices.ContainsFunc(bundle.Certificates, func(der []byte) bool { return der == nil }) {
			return fmt.Errorf("%s holds a certificate that is damaged or cut off", path)
		}
		g.add(bundle, func(what string) { fmt.Fprintf(a.err, "warning: %s %s\n", printable(path), what) })
		return err
	})
}

func (g *gathered) add(b pemfile.Bundle, warn func(string)) {
	if g.privateKeys += b.PrivateKeys; b.PrivateKeys > 0 {
		warn("holds a private key, which was neither sent nor stored")
	} else if len(b.Certificates) == 0 {
		warn("holds no certificate in PEM, DER or PKCS#7")
	}
	for _, der := range b.Certificates {
		g.Write(pemfile.Certificate(der))
	}
}

func describeCertificateImport(s sheet, summary api.CertificateImportSummary) {
	describeImport(s, summary.ImportSummary)
	s.line("Passed over", counted(map[string]int{"CA certificates": summary.Authorities, "older certificates": summary.Older, "private keys": summary.PrivateKeys},
		"CA certificates", "older certificates", "private keys"))
	for _, why := range summary.Unmatched {
		s.line("Not matched", why)
	}
}
