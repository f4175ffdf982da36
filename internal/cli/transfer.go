package cli

import (
	"context"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/lamplighter-pki/lamplighter/internal/api"
	"github.com/lamplighter-pki/lamplighter/internal/client"
	"github.com/lamplighter-pki/lamplighter/internal/datadir"
)

// A tracked stream shows its progress as it is read.
type tracked struct {
	io.ReadCloser
	verb       string
	progress   *progress
	done, size int64
}

// Size lets the service refuse a file that is too large before it is sent.
func (t *tracked) Size() int64 { return t.size }

func (t *tracked) Read(p []byte) (int, error) {
	n, err := t.ReadCloser.Read(p)
	t.done += int64(n)
	t.progress.update(t.done, t.size, fmt.Sprintf("%s %.1f MB", t.verb, float64(t.done)/1e6))
	return n, err
}

// openTracked opens a file, or standard input for "-".
func openTracked(path, verb string, p *progress) (*tracked, error) {
	if path == "-" {
		return &tracked{ReadCloser: os.Stdin, verb: verb, progress: p}, nil
	}
	info, err := os.Stat(path)
	if err != nil {
		return nil, err
	} else if info.IsDir() {
		return nil, fmt.Errorf("%s is a folder", path)
	}
	file, err := os.Open(path)
	return &tracked{ReadCloser: file, verb: verb, progress: p, size: info.Size()}, err
}

// upload makes a call whose body is a file.
func upload[T any](ctx context.Context, a *app, c *client.Client, r client.Request, path string) (result T, err error) {
	bar := newProgress(a.err)
	defer bar.clear()
	file, err := openTracked(path, "sent", bar)
	if err != nil {
		return result, err
	}
	defer file.Close()
	return client.Do[T](ctx, c, r.Uploading(file))
}

// download returns a command that writes a response to standard output or a file.
func (a *app) download(use, short string, request func() client.Request) *cobra.Command {
	var output string
	c := a.remote(use, short, func(ctx context.Context, c *client.Client, _ []string) error {
		return a.save(ctx, c, request(), output)
	})
	c.Flags().StringVarP(&output, "output", "o", "", "write to this `file`, whole or not at all")
	return c
}

func (a *app) save(ctx context.Context, c *client.Client, r client.Request, path string) error {
	response, err := c.Open(ctx, r)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if path != "" {
		bar := newProgress(a.err)
		err = datadir.WriteWhole(path, 0o600, func(w io.Writer) error {
			_, err := io.Copy(w, &tracked{ReadCloser: response.Body, verb: "received", progress: bar})
			return err
		})
		bar.clear()
	} else if _, err = io.Copy(a.out, response.Body); err != nil {
		// What is printed cannot be taken back, and CSV has no end to be missed.
		fmt.Fprint(a.out, "\nINCOMPLETE: this export broke off\n")
	}
	if err != nil {
		return fmt.Errorf("the export is not complete: %w", err)
	}
	if next := response.Header.Get(api.NextCursor); next != "" {
		fmt.Fprintf(a.err, "To export what comes after this, add --cursor %s\n", printable(next))
	}
	return nil
}
