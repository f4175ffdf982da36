// Package postgres keeps the store in PostgreSQL, for any number of nodes.
//
// Locks are always taken in this order, so nodes cannot deadlock: a shelf or the
// right to add devices; devices, by id; the right to give out UIDs; and the size of
// the audit log, under which the counters are changed too.
package postgres

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/lamplighter-pki/lamplighter/internal/problem"
	"github.com/lamplighter-pki/lamplighter/internal/store"
)

const (
	connections = 16
	// patience bounds a query or transaction, as when the database has vanished from the network.
	patience = time.Minute
)

// session holds the settings of every connection, unless the URL has its own.
var session = map[string]string{
	"application_name": "lamplighter",
	// A node that freezes in a transaction loses its locks.
	"idle_in_transaction_session_timeout": "10s",
	// Every query is written for an index, and queues fill faster than statistics follow.
	"enable_seqscan": "off", "enable_bitmapscan": "off", "enable_hashjoin": "off", "enable_mergejoin": "off", "jit": "off",
	"default_transaction_isolation": "read committed",
}

// Store implements [store.Store].
type Store struct {
	pool   *pgxpool.Pool
	writer *store.Committer[change]
	clock  func() time.Time
	// skew is how far the database's clock is ahead of this machine's.
	skew atomic.Int64
	lead lead

	jobsReady, reviewsReady store.Signal
	close                   func()
}

var _ store.Store = (*Store)(nil)

// Open connects, and brings the schema up to date. An error that waiting may cure
// is a [problem.Unavailable]. No error holds the password.
//
// Time is the database's, unless a test passes a clock to stand in for it.
func Open(ctx context.Context, url string, clock func() time.Time) (*Store, error) {
	settings, err := pgxpool.ParseConfig(url)
	if err != nil { // whose text quotes the URL
		return nil, problem.Invalid.Errorf("the store's URL cannot be read").WithHint("write postgres://USER:PASSWORD@HOST/DATABASE, with the password percent-encoded")
	}
	if !strings.Contains(url, "pool_max_conns") {
		settings.MaxConns = connections
	}
	if settings.ConnConfig.ConnectTimeout == 0 {
		settings.ConnConfig.ConnectTimeout = 5 * time.Second
	}
	given := settings.ConnConfig.RuntimeParams
	settings.ConnConfig.RuntimeParams = maps.Clone(session)
	maps.Copy(settings.ConnConfig.RuntimeParams, given)
	settings.AfterConnect = func(ctx context.Context, c *pgx.Conn) error {
		_, err := c.Exec(ctx, `SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'`)
		return err
	}

	s := &Store{clock: clock, jobsReady: store.NewSignal(), reviewsReady: store.NewSignal()}
	if s.pool, err = pgxpool.NewWithConfig(ctx, settings); err != nil {
		return nil, unavailable(err)
	}
	if err := s.migrate(ctx); err != nil {
		s.pool.Close()
		return nil, err
	}
	s.writer = store.NewCommitter(s.share)
	resign := s.contend()
	s.close = sync.OnceFunc(func() {
		s.writer.Close()
		resign()
		s.pool.Close()
	})
	return s, nil
}

// unavailable marks an error as the database's, unless it has a kind already.
func unavailable(err error) error {
	if _, known := errors.AsType[problem.Kind](err); err == nil || known || errors.Is(err, context.Canceled) {
		return err
	}
	if refusal, ok := errors.AsType[*pgconn.ConnectError](err); ok {
		err = refusal.Unwrap() // without the user and the database, since anyone can read /readyz
	}
	return problem.Unavailable.Errorf("the database is unavailable: %w", err)
}

// lasting reports whether the database has said no to who we are or what we ask for.
func lasting(err error) bool {
	refusal, ok := errors.AsType[*pgconn.PgError](err)
	return ok && slices.Contains([]string{"28", "3D", "3F", "42"}, refusal.Code[:2]) // the SQLSTATE classes
}

// Now implements [store.Store].
func (s *Store) Now() time.Time {
	if now := s.testTime(); now != nil {
		return *now
	}
	return inMicroseconds(time.Now().Add(time.Duration(s.skew.Load())))
}

// testTime is nil, and so NULL in a query, unless a clock stands in for the database's.
func (s *Store) testTime() *time.Time {
	if s.clock == nil {
		return nil
	}
	return new(inMicroseconds(s.clock()))
}

func inMicroseconds(t time.Time) time.Time { return t.UTC().Truncate(time.Microsecond) }

// Check implements [store.Store].
func (s *Store) Check(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, 3*time.Second)
	defer cancel()
	readOnly, err := value[bool](ctx, s.pool, `SELECT current_setting('transaction_read_only')::boolean`)
	if err == nil && readOnly {
		return problem.Unavailable.Errorf("the database is read-only")
	}
	return err
}

// Close may be called more than once.
func (s *Store) Close() error {
	s.close()
	return nil
}
