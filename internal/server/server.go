// Package server wires the parts together, and starts and stops them.
package server

import (
	"cmp"
	"context"
	"crypto/x509"
	"errors"
	"log/slog"
	"os"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/lamplighter-pki/lamplighter/config"
	"github.com/lamplighter-pki/lamplighter/internal/api"
	"github.com/lamplighter-pki/lamplighter/internal/audit"
	"github.com/lamplighter-pki/lamplighter/internal/datadir"
	"github.com/lamplighter-pki/lamplighter/internal/hsm"
	"github.com/lamplighter-pki/lamplighter/internal/keyring"
	"github.com/lamplighter-pki/lamplighter/internal/loop"
	"github.com/lamplighter-pki/lamplighter/internal/netguard"
	"github.com/lamplighter-pki/lamplighter/internal/store"
	"github.com/lamplighter-pki/lamplighter/pusher"
)

// grace is how long a shutdown waits for exchanges, and then for requests.
const grace = 5 * time.Second

// Options are the service's settings, and its ties to the world.
type Options struct {
	Config *config.Config
	Log    *slog.Logger
	// Clock stands in for the store's own, if it is set.
	Clock func() time.Time
	// Poll is how often the store is asked for work that time has made due.
	// The default is four times a second.
	Poll time.Duration
	// Dialer reaches devices. Its networks come from Config.
	Dialer netguard.Dialer
}

// A Server is the whole service.
type Server struct {
	options    Options
	dir        datadir.Dir
	store      store.Store
	keys       *keyring.Keyring
	token      *hsm.Token // nil without an HSM
	publishing sync.Mutex // keeps older keys from being written over newer
	listeners  listeners
	clientCAs  *x509.CertPool // nil unless SOAP callers may use certificates

	services   api.Services
	platform   *pusher.Platform
	dispatcher *pusher.Dispatcher
	forwarder  *audit.Forwarder // nil without syslog
	loops      []loop.Loop
}

// Open opens the data folder, filling it if it is new, and binds the listeners.
// Connections wait until [Server.Run], which must follow.
func Open(ctx context.Context, o Options) (_ *Server, err error) {
	o.Poll, o.Dialer.Networks = cmp.Or(o.Poll, 250*time.Millisecond), o.Config.Networks()
	s := &Server{options: o, dir: datadir.Dir(o.Config.Data)}
	if s.store, err = s.openStore(ctx); err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			s.listeners.close()
			err = errors.Join(err, s.close())
		}
	}()
	for _, step := range []func(context.Context) error{s.listen, s.openKeys, s.firstToken, s.openAudit, s.wire, s.wireUpkeep, s.publish} {
		if err := step(ctx); err != nil {
			return nil, err
		}
	}
	return s, nil
}

// Run serves until ctx ends or a listener fails, and then shuts down in order.
func (s *Server) Run(ctx context.Context) error {
	log, l := s.options.Log, s.listeners
	log.Info("serving", "data", s.dir, "api", s.APIURL(), "files", l.files.Addr().String(), "oslp", s.OSLPAddress(), "domain", s.Domain())

	// The listeners outlive the work, so that a device which has just been told
	// to download still can.
	listening, stopListening := context.WithCancel(context.WithoutCancel(ctx))
	defer stopListening()
	fronts, working := errgroup.WithContext(ctx)
	fronts.Go(func() error { return s.platform.Serve(listening, l.oslp) })
	fronts.Go(func() error { return serveHTTP(listening, l.api, s.apiRoutes(), log) })
	fronts.Go(func() error { return serveHTTP(listening, l.files, s.filesRoutes(), log) })
	if l.filesTLS != nil {
		fronts.Go(func() error { return serveHTTP(listening, l.filesTLS, s.filesTLSRoutes(), log) })
	}

	var loops sync.WaitGroup
	for _, l := range s.loops {
		l.Log, l.Poll = log, cmp.Or(l.Poll, s.options.Poll)
		l.Failed = s.services.Alerts.Notice
		loops.Go(func() { l.Run(working) })
	}
	loops.Wait()

	log.Info("stopping")
	s.dispatcher.Drain(grace)
	stopListening()
	err := fronts.Wait()
	if err := s.services.Gate.Flush(context.WithoutCancel(ctx)); err != nil {
		log.Warn("cannot record the last refusals", "error", err)
	}
	_ = os.Remove(s.dir.Path(datadir.APIURL)) // lest a client send its token to the port's next user
	return errors.Join(err, s.close())
}

// Services returns the use cases.
func (s *Server) Services() api.Services { return s.services }

// Store returns the store, which is open until Run returns.
func (s *Server) Store() store.Store { return s.store }

func (s *Server) close() error {
	if s.token != nil {
		s.token.Close()
	}
	return s.store.Close()
}
