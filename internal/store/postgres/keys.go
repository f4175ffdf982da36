package postgres

import (
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/store"
	"github.com/lamplighter-pki/lamplighter/oslp"
)

// keys are a device's rows in the tables that only index it.
type keys struct {
	uids       []oslp.UID
	owned      *oslp.UID
	exceptions []fleet.Exception
}

func keysOf(d *fleet.Device) keys {
	if d.AddedAt.IsZero() {
		return keys{}
	}
	k := keys{uids: d.Session.UIDs(), exceptions: d.Exceptions()}
	if d.Session.UID != nil {
		k.owned = new(*d.Session.UID)
	}
	return k
}

func (k keys) owns(uid oslp.UID) bool { return k.owned != nil && *k.owned == uid }

// keyRows are rows of those tables, column by column.
type keyRows struct {
	uids                           [][]byte
	owns                           []bool
	holders, exceptions, exceptees []string
}

// add adds the rows of these keys that are not among the others.
func (r *keyRows) add(id fleet.DeviceID, these, others keys) {
	for _, uid := range these.uids {
		if !slices.Contains(others.uids, uid) || these.owns(uid) != others.owns(uid) {
			r.uids, r.owns, r.holders = append(r.uids, uid[:]), append(r.owns, these.owns(uid)), append(r.holders, string(id))
		}
	}
	for _, exception := range these.exceptions {
		if !slices.Contains(others.exceptions, exception) {
			r.exceptions, r.exceptees = append(r.exceptions, string(exception)), append(r.exceptees, string(id))
		}
	}
}

func (t *txn) putKeys(batch *pgx.Batch) {
	var gone, come keyRows
	for id, d := range t.devices {
		is := keysOf(&d)
		gone.add(id, t.was[id], is)
		come.add(id, is, t.was[id])
	}
	if len(gone.uids)+len(come.uids) > 0 {
		batch.Queue(`DELETE FROM device_uids WHERE (uid, device) IN (SELECT * FROM unnest($1::bytea[], $2::text[]))`, gone.uids, gone.holders)
		batch.Queue(`INSERT INTO device_uids SELECT * FROM unnest($1::bytea[], $2::text[], $3::boolean[])`, come.uids, come.holders, come.owns)
	}
	if len(gone.exceptions)+len(come.exceptions) > 0 {
		batch.Queue(`DELETE FROM device_exceptions WHERE (exception, device) IN (SELECT * FROM unnest($1::text[], $2::text[]))`, gone.exceptions, gone.exceptees)
		batch.Queue(`INSERT INTO device_exceptions SELECT * FROM unnest($1::text[], $2::text[])`, come.exceptions, come.exceptees)
	}
}

// takeUID makes sure that a UID which a device has come to own was nobody's.
func (t *txn) takeUID(id fleet.DeviceID, was, is keys) error {
	if is.owned != nil && !was.owns(*is.owned) {
		uid := *is.owned
		owner, known := t.owners[uid]
		if !known {
			if err := lock(t.ctx, t.Tx, "uids"); err != nil {
				return err
			}
			found, err := value[string](t.ctx, t, `SELECT device FROM device_uids WHERE uid = $1 AND owns`, uid[:])
			if owner = fleet.DeviceID(found); err != nil {
				return err
			}
		}
		if owner != "" {
			return store.UIDTaken(uid)
		}
		t.owners[uid] = id
	}
	if was.owned != nil && !is.owns(*was.owned) {
		t.owners[*was.owned] = ""
	}
	return nil
}
