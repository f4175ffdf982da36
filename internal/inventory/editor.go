package inventory

import (
	"context"
	"slices"

	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/barred"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
)

// An editor applies entries for one caller.
type editor struct {
	*Inventory
	caller auth.Caller
	barred barred.Set
}

func (inv *Inventory) editor(ctx context.Context, caller auth.Caller) (editor, error) {
	keys, err := barred.In(inv.store).Load(ctx)
	return editor{inv, caller, keys}, err
}

// enter applies an entry, within the caller's organisation if it has one.
func (ed editor) enter(d *fleet.Dossier, e fleet.Entry, force fleet.Force) (fleet.Effect, error) {
	if own := ed.caller.Organisation; own != "" {
		if d.Exists() && d.Device.Organisation != own {
			return "", auth.Hide(problem.Conflict.Errorf("the id %s is taken", e.ID).In(string(ColumnID)), e.ID)
		}
		if e.Organisation != nil && *e.Organisation != own {
			return "", problem.Forbidden.Errorf("this token is limited to the organisation %s", own).In(string(ColumnOrganisation))
		}
		e.Organisation = &own
	}
	if e.Transport != "" && !slices.Contains(ed.transports, e.Transport) {
		return "", invalid(ColumnTransport, "%s is not configured", e.Transport).WithHint("set gxf.url, gxf.certificate and gxf.key")
	}
	key, tlsKey, isNew := d.Device.Key, d.Device.TLSKey, !d.Exists()
	if e.Certificate != nil && !isNew && ed.barred[fleet.PublicKey(e.Certificate.RawSubjectPublicKeyInfo)] {
		e.Certificate = nil // an old file must not bring it back
	}
	effect, err := d.Enter(e, force, ed.profiles)
	switch now := &d.Device; {
	case now.Key != key && ed.barred[now.Key]:
		return "", invalid(ColumnPublicKey, "is barred as compromised")
	case now.TLSKey != tlsKey && ed.barred[now.TLSKey]:
		return "", invalid(ColumnTLSPublicKey, "is barred as compromised")
	case isNew:
		now.Platform = ed.newcomerTrust()
	}
	return effect, err
}
