package postgres_test

import (
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/store"
	"github.com/lamplighter-pki/lamplighter/internal/store/postgres"
	"github.com/lamplighter-pki/lamplighter/internal/store/postgres/pgtest"
	"github.com/lamplighter-pki/lamplighter/internal/store/storetest"
	. "github.com/lamplighter-pki/lamplighter/internal/testkit"
)

func TestContract(t *testing.T) {
	storetest.Run(t, func(t *testing.T, clock func() time.Time) store.Store {
		s := Must(postgres.Open(t.Context(), pgtest.URL(t), clock))
		t.Cleanup(func() { OK(t, s.Close()) })
		return s
	})
}

func TestNodesThatStartTogetherShareOneSchemaAndOneLead(t *testing.T) {
	url := pgtest.URL(t)
	var nodes [4]*postgres.Store
	var starting sync.WaitGroup
	for i := range nodes {
		starting.Go(func() { nodes[i] = Must(postgres.Open(t.Context(), url, nil)) })
	}
	starting.Wait()
	var leaders []*postgres.Store
	for _, n := range nodes {
		defer n.Close()
		if n.Leads() {
			leaders = append(leaders, n)
		}
	}
	Equal(t, "leaders", len(leaders), 1)
}

func TestNewerSchemaIsRefused(t *testing.T) {
	url := pgtest.URL(t)
	OK(t, Must(postgres.Open(t.Context(), url, nil)).Close())
	pgtest.Exec(t, url, "INSERT INTO schema_versions VALUES (999)")
	_, err := postgres.Open(t.Context(), url, nil)
	ErrorSays(t, err, "schema 999")
}

func TestNoErrorHoldsThePassword(t *testing.T) {
	for _, url := range []string{"postgres://u:s3cret@127.0.0.1:1/d", "postgres://u:s3cret%zz@127.0.0.1:1/d", "postgres://127.0.0.1:1/d?password=s3cret&sslmode=x"} {
		if _, err := postgres.Open(t.Context(), url, nil); err == nil || strings.Contains(err.Error(), "s3cret") {
			t.Errorf("%s: %v", url, err)
		}
	}
}

// BenchmarkTakeover times how long the lead takes to pass on from a node that has died.
func BenchmarkTakeover(b *testing.B) {
	for b.Loop() {
		url := pgtest.URL(b)
		OK(b, Must(postgres.Open(b.Context(), url, nil)).Close())
		pgtest.Exec(b, url, "UPDATE leader SET node = 'dead', until = now() + '15s'") // as it has just renewed it
		heir := Must(postgres.Open(b.Context(), url, nil))
		Eventually(b, "the heir leads", heir.Leads)
		OK(b, heir.Close())
	}
}
