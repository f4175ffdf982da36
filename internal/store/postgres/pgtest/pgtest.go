// Package pgtest gives tests a place in the PostgreSQL at LAMPLIGHTER_TEST_POSTGRES.
package pgtest

import (
	"context"
	"crypto/rand"
	"net/url"
	"os"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/lamplighter-pki/lamplighter/internal/testkit"
)

// URL returns that of an empty schema, which lasts as long as the test.
func URL(t testing.TB) string {
	server := os.Getenv("LAMPLIGHTER_TEST_POSTGRES")
	if server == "" {
		testkit.Lacks(t, "a PostgreSQL URL in LAMPLIGHTER_TEST_POSTGRES")
	}
	schema := "test_" + strings.ToLower(rand.Text())
	Exec(t, server, "CREATE SCHEMA "+schema)
	t.Cleanup(func() { Exec(t, server, "DROP SCHEMA "+schema+" CASCADE") })
	u := testkit.Must(url.Parse(server))
	query := u.Query()
	query.Set("search_path", schema)
	u.RawQuery = query.Encode()
	return u.String()
}

// Exec runs a statement, as an administrator would.
func Exec(t testing.TB, url, sql string) {
	t.Helper()
	conn, err := pgx.Connect(context.Background(), url)
	testkit.OK(t, err)
	defer conn.Close(context.Background())
	_, err = conn.Exec(context.Background(), sql)
	testkit.OK(t, err)
}
