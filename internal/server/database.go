package server

import (
	"context"
	"errors"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/loop"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
	"github.com/lamplighter-pki/lamplighter/internal/store"
	"github.com/lamplighter-pki/lamplighter/internal/store/postgres"
)

// awaitDatabase keeps trying while the database is away. Meanwhile the API's address
// says that the node is alive and not ready, without TLS, since the keys are in there.
func (s *Server) awaitDatabase(ctx context.Context) (store.Store, error) {
	var why atomic.Pointer[error]
	waiting := &http.Server{Addr: s.options.Config.API, ReadHeaderTimeout: headerTimeout, Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/healthz" {
			http.Error(w, (*why.Load()).Error(), http.StatusServiceUnavailable)
		}
	})}
	stopped, log := make(chan struct{}), loop.Quiet(s.options.Log)
	for {
		database, err := postgres.Open(ctx, s.options.Config.Store, s.options.Clock)
		if err == nil {
			return database, nil
		} else if !errors.Is(err, problem.Unavailable) {
			return nil, err
		}
		if log.Warn("waiting for the database", "error", err); why.Swap(&err) == nil {
			go func() {
				defer close(stopped)
				_ = waiting.ListenAndServe() // if the address is taken, the real listener says so
			}()
			defer func() {
				_ = waiting.Close()
				<-stopped // and so the address is free
			}()
		}
		if !loop.Sleep(ctx, time.Second) {
			return nil, ctx.Err()
		}
	}
}
