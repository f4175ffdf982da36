package console

import (
	"cmp"

	"github.com/lamplighter-pki/lamplighter/internal/api"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/store"
)

// deviceQuery reads the filters, which have the same names as in the API.
func (v *visit) deviceQuery() api.DeviceQuery {
	return api.DeviceQuery{
		Organisation: value[fleet.Organisation](v, "organisation"), Prefix: value[string](v, "prefix"), Tag: value[string](v, "tag"),
		Model: value[string](v, "model"), Firmware: value[string](v, "firmware"), Profile: value[fleet.ProfileName](v, "profile"),
		Standing: value[fleet.Standing](v, "standing"), Reason: value[fleet.Reason](v, "reason"), Evidence: value[fleet.Level](v, "evidence"),
		ExpiringWithin: value[string](v, "expiring_within"), ExpiresIn: value[fleet.Month](v, "expires_in"), Campaign: value[fleet.CampaignID](v, "campaign"),
		Failing: v.ticked("failing"), NeverSeen: v.ticked("never_seen"), Drifted: v.ticked("drifted"), Observed: v.ticked("observed"),
	}
}

// showList shows a page of a list or, beside its form, why the filter is wrong.
func showList[T any](v *visit, name, title string, wrong error, read func(store.Page) (store.List[T], error)) error {
	var list store.List[T]
	if wrong == nil {
		list, wrong = read(v.paging())
	}
	v.failed(wrong)
	return show(v, name, title, list)
}

func (c *console) devices(v *visit) error {
	f, err := v.deviceQuery().Filter(v.Now)
	return showList(v, "devices", "Devices", err, func(p store.Page) (store.List[fleet.Device], error) {
		return c.Inventory.List(v.ctx, v.Caller, f, p)
	})
}

func (c *console) jobs(v *visit) error {
	f := fleet.JobFilter{
		Device: value[fleet.DeviceID](v, "device"), State: value[fleet.State](v, "state"), Campaign: value[fleet.CampaignID](v, "campaign"), Reason: value[fleet.Reason](v, "reason"),
	}
	return showList(v, "jobs", "Jobs", api.Option("state", f.State, fleet.States), func(p store.Page) (store.List[fleet.Job], error) { return c.Jobs.List(v.ctx, v.Caller, f, p) })
}

func (c *console) certificates(v *visit) (err error) {
	f := fleet.CertificateFilter{
		Device: value[fleet.DeviceID](v, "device"), State: value[fleet.CertificateState](v, "state"), Issuer: value[fleet.KeyID](v, "issuer"), Revoked: v.ticked("revoked"),
	}
	if serial := value[string](v, "serial"); serial != "" {
		f.Serial, err = fleet.ParseSerial(serial)
	}
	return showList(v, "certificates", "Certificates", cmp.Or(err, api.Option("state", f.State, fleet.CertificateStates)), func(p store.Page) (store.List[fleet.Certificate], error) {
		return c.Issuer.Certificates(v.ctx, v.Caller, f, p)
	})
}

func (c *console) hierarchy(v *visit) error {
	progress, errProgress := c.Rollover.Progress(v.ctx, v.Caller)
	status, errStatus := c.Status(v.ctx, v.Caller, "")
	if err := cmp.Or(errProgress, errStatus); err != nil {
		return err
	}
	return show(v, "ca", "Certificate authority", struct {
		api.Hierarchy
		Total int
	}{api.HierarchyOf(progress), status.Devices.Total})
}
