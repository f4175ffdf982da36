package inventory

import (
	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
)

// Progress is how far the import under way has come.
type Progress struct {
	// Phase is "checking" or "storing", or empty if there is no import.
	Phase   string
	Devices int
	// Share is of the phase, and zero where it cannot be known.
	Share float64

	organisation fleet.Organisation
}

func (inv *Inventory) report(caller auth.Caller, phase string, devices int, share float64) {
	inv.progress.Store(&Progress{Phase: phase, Devices: devices, Share: share, organisation: caller.Organisation})
}

func (inv *Inventory) endTurn() {
	inv.progress.Store(nil)
	<-inv.turn
}

// Progress returns that of the import under way, if the caller may know of it.
func (inv *Inventory) Progress(caller auth.Caller) (Progress, error) {
	err := caller.Require(auth.Operate)
	if p := inv.progress.Load(); err == nil && p != nil && caller.Sees(p.organisation) {
		return *p, nil
	}
	return Progress{}, err
}
