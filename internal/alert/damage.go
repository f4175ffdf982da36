package alert

import (
	"errors"

	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/store"
)

// Notice is told how background work has failed. If it met damage in the store, the
// alert lasts until a restart, as the cure needs one too.
func (w *Watch) Notice(err error) {
	if errors.Is(err, store.ErrDamaged) {
		w.damage.CompareAndSwap(nil, &err)
	}
}

// despiteDamage takes damage among the failures for a finding, and returns the others.
func (w *Watch) despiteDamage(f *findings, caller auth.Caller, failures ...error) (other error) {
	for _, err := range failures {
		if w.Notice(err); !errors.Is(err, store.ErrDamaged) {
			other = errors.Join(other, err)
		}
	}
	if damage := w.damage.Load(); damage != nil {
		cause := *damage
		if caller.Organisation != "" { // it may name another's device
			cause = store.ErrDamaged
		}
		f.add(true, Damaged, true, "", "renewal and sending may have stopped, until a backup is restored: %v", cause)
	}
	return other
}
