package server

import (
	"context"
	"errors"
	"io"
	"log"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/loop"
)

// A large file on a slow link can take hours, so a transfer has no limit as a
// whole. It has to keep moving instead.
const (
	headerTimeout = 20 * time.Second
	stallTimeout  = time.Minute
	maxHeaderSize = 16 << 10
)

// serveHTTP serves until ctx ends, and then gives requests their grace.
func serveHTTP(ctx context.Context, listener net.Listener, handler http.Handler, logger *slog.Logger) error {
	server := &http.Server{
		Handler:           keepMoving(handler),
		ReadHeaderTimeout: headerTimeout,
		ReadTimeout:       stallTimeout,
		WriteTimeout:      stallTimeout,
		IdleTimeout:       stallTimeout,
		MaxHeaderBytes:    maxHeaderSize,
		ErrorLog:          log.New(connectionLog{loop.Quiet(logger)}, "", 0),
	}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()
	select {
	case err := <-failed:
		return errors.Join(err, server.Close())
	case <-ctx.Done():
	}
	limit, cancel := context.WithTimeout(context.WithoutCancel(ctx), grace)
	defer cancel()
	if server.Shutdown(limit) != nil {
		return server.Close()
	}
	return nil
}

// connectionLog takes net/http's complaints, which any stranger can cause.
type connectionLog struct{ log *loop.QuietLog }

func (c connectionLog) Write(line []byte) (int, error) {
	c.log.Warn("an HTTP connection failed", "error", strings.TrimSpace(string(line)))
	return len(line), nil
}

// keepMoving renews a request's deadlines with each read and write.
func keepMoving(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("X-Content-Type-Options", "nosniff")
		control := http.NewResponseController(w)
		if r.Body != http.NoBody {
			inner := *r // net/http goes on to use the body it made
			inner.Body = &movingBody{ReadCloser: r.Body, control: control}
			r = &inner
		}
		next.ServeHTTP(movingWriter{w, control}, r)
	})
}

type movingBody struct {
	io.ReadCloser
	control *http.ResponseController
	ended   bool
}

func (b *movingBody) Read(p []byte) (int, error) {
	// Once the body has ended, a read deadline would cancel the request instead.
	if !b.ended {
		_ = b.control.SetReadDeadline(time.Now().Add(stallTimeout))
	}
	n, err := b.ReadCloser.Read(p)
	b.ended = err != nil
	return n, err
}

type movingWriter struct {
	http.ResponseWriter
	control *http.ResponseController
}

func (w movingWriter) Write(p []byte) (int, error) {
	_ = w.control.SetWriteDeadline(time.Now().Add(stallTimeout))
	return w.ResponseWriter.Write(p)
}

func (w movingWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }
