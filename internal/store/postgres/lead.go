package postgres

import (
	"context"
	"crypto/rand"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/lamplighter-pki/lamplighter/internal/loop"
)

// The lead is a lease, since a lock on a session would stay with a node that is frozen.
const (
	leadLease   = 15 * time.Second
	leadRenewal = 2 * time.Second
)

type lead struct {
	node string
	// until is by this machine's monotonic clock, and no later than the lease.
	until atomic.Pointer[time.Time]
}

// Leads implements [store.Store].
func (s *Store) Leads() bool {
	until := s.lead.until.Load()
	return until != nil && time.Now().Before(*until)
}

// contend keeps asking for the lead, until resign is called.
func (s *Store) contend() (resign func()) {
	machine, _ := os.Hostname()
	s.lead.node = machine + " " + rand.Text()[:8]
	ctx, stop := context.WithCancel(context.Background())
	s.renew(ctx)
	var running sync.WaitGroup
	running.Go(func() {
		for loop.Sleep(ctx, leadRenewal) {
			s.renew(ctx)
		}
	})
	return func() {
		stop()
		running.Wait()
		ctx, cancel := context.WithTimeout(context.Background(), time.Second)
		defer cancel()
		_ = exec(ctx, s.pool, `UPDATE leader SET until = '-infinity' WHERE node = $1`, s.lead.node) // or it runs out
	}
}

// renew also sets our clock by the database's. If it fails, the lease runs out.
func (s *Store) renew(ctx context.Context) {
	type answer struct {
		Now   time.Time
		Leads bool
	}
	ctx, cancel := context.WithTimeout(ctx, leadLease)
	defer cancel()
	asked := time.Now()
	answers, err := rows(ctx, s.pool, pgx.RowToStructByPos[answer], `
		WITH won AS (UPDATE leader SET node = $1, until = now() + $2::interval WHERE node = $1 OR until < now() RETURNING 1)
		SELECT now(), EXISTS (SELECT FROM won)`, s.lead.node, leadLease)
	if err != nil {
		return
	}
	if answers[0].Leads {
		s.lead.until.Store(new(asked.Add(leadLease)))
	}
	// A difference within the round trip cannot be told from none.
	took := time.Since(asked)
	if skew := answers[0].Now.Sub(asked.Add(took / 2)); (skew - time.Duration(s.skew.Load())).Abs() > took+10*time.Millisecond {
		s.skew.Store(int64(skew))
	}
}
