package api

import (
	"errors"
	"io"
	"strconv"

	"github.com/danielgtaylor/huma/v2"

	"github.com/lamplighter-pki/lamplighter/internal/problem"
)

const octets = "application/octet-stream"

// Upload hands a route its body as a stream, where huma would read it whole.
type Upload struct {
	body      io.Reader
	announced int64
}

// Resolve implements [huma.Resolver].
func (u *Upload) Resolve(ctx huma.Context) []error {
	u.body = ctx.BodyReader()
	u.announced, _ = strconv.ParseInt(ctx.Header("Content-Length"), 10, 64)
	return nil
}

// upTo returns the body, which fails if it is over limit bytes. [io.LimitReader]
// would pass a cut-off file as whole.
func (u *Upload) upTo(limit int64) io.Reader { return &limited{upload: u, limit: limit} }

type limited struct {
	upload      *Upload
	limit, read int64
}

func (l *limited) Read(p []byte) (int, error) {
	if max(l.read, l.upload.announced) > l.limit {
		return 0, problem.TooLarge.Errorf("the file is over the limit of %d MiB", l.limit>>20)
	}
	n, err := l.upload.body.Read(p)
	if l.read += int64(n); l.read > l.limit {
		return l.Read(p)
	}
	if err != nil && !errors.Is(err, io.EOF) {
		err = problem.Invalid.Errorf("the upload broke off: %w", err)
	}
	return n, err
}
