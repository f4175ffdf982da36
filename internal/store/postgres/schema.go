package postgres

import (
	"context"
	"embed"
	"io/fs"

	"github.com/jackc/pgx/v5"

	"github.com/lamplighter-pki/lamplighter/internal/problem"
)

// The files are applied in order, and a released one is never changed.
//
//go:embed schema
var schema embed.FS

// migrate applies what is missing, all or nothing, while other nodes wait.
func (s *Store) migrate(ctx context.Context) error {
	steps, _ := fs.Glob(schema, "schema/*.sql") // the pattern is well formed
	err := pgx.BeginFunc(ctx, s.pool, func(tx pgx.Tx) error {
		if err := lock(ctx, tx, "schema"); err != nil {
			return err
		} else if _, err := tx.Exec(ctx, `CREATE TABLE IF NOT EXISTS schema_versions (version bigint PRIMARY KEY)`); err != nil {
			return err
		}
		version, err := value[int](ctx, tx, `SELECT coalesce(max(version), 0) FROM schema_versions`)
		if err == nil && version > len(steps) {
			return problem.Conflict.Errorf("the database has schema %d, and this version of Lamplighter knows up to %d", version, len(steps)).WithHint("upgrade this node")
		}
		for ; err == nil && version < len(steps); version++ {
			step, _ := schema.ReadFile(steps[version]) // it was just listed
			if _, err = tx.Exec(ctx, string(step)); err == nil {
				_, err = tx.Exec(ctx, `INSERT INTO schema_versions VALUES ($1)`, version+1)
			}
		}
		return err
	})
	if lasting(err) {
		return problem.Conflict.Errorf("the database refuses: %s", err.Error()).WithHint("check the user, password and database in the store's URL; the user must be able to create tables")
	}
	return unavailable(err)
}
