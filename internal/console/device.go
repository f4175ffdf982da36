package console

import (
	"cmp"
	"slices"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
	"github.com/lamplighter-pki/lamplighter/internal/store"
)

// A happening is a job or an event.
type happening struct {
	id    store.Cursor
	Job   *fleet.Job
	Event *fleet.Event
}

// timeline merges two lists, whose ids both sort by time, so one cursor serves both.
func timeline(jobs store.List[fleet.Job], events store.List[fleet.Event]) (all store.List[happening]) {
	for _, j := range jobs.Items {
		all.Items = append(all.Items, happening{id: store.Cursor(j.ID), Job: &j})
	}
	for _, e := range events.Items {
		all.Items = append(all.Items, happening{id: store.Cursor(e.ID), Event: &e})
	}
	slices.SortFunc(all.Items, func(a, b happening) int { return cmp.Compare(b.id, a.id) })
	if len(all.Items) > pageSize || jobs.Next != "" || events.Next != "" {
		all.Items = all.Items[:pageSize]
		all.Next = all.Items[pageSize-1].id
	}
	return all
}

func (c *console) device(v *visit) error {
	id := value[fleet.DeviceID](v, "id")
	device, err := c.Inventory.Get(v.ctx, v.Caller, id)
	if err != nil {
		return err
	}
	jobs, errJobs := c.Jobs.List(v.ctx, v.Caller, fleet.JobFilter{Device: id}, v.paging())
	events, errEvents := c.Inventory.Events(v.ctx, v.Caller, id, v.paging())
	images, errImages := c.imageIDs(v)
	held, errHeld := c.Brakes.Hindrances(v.ctx, device, jobs.Items...)
	if err := cmp.Or(errJobs, errEvents, errImages, errHeld); err != nil {
		return err
	}
	_, errProbe := device.ProbePort(c.Rollover.Profiles)
	return show(v, "device", string(id), struct {
		*fleet.Device
		store.List[happening]
		Held     map[fleet.JobID]string
		Images   []string
		CanProbe bool
	}{&device, timeline(jobs, events), held, images, errProbe == nil})
}

func (c *console) actOnDevice(v *visit) (err error) {
	id, order := value[fleet.DeviceID](v, "id"), fleet.Order{Priority: fleet.PriorityRequest}
	switch v.r.PathValue("action") {
	case "rotate":
		_, err = c.Issuer.Rotate(v.ctx, v.Caller, id, order)
	case "probe":
		_, err = c.Inventory.Probe(v.ctx, v.Caller, id)
	case "update":
		_, err = c.Firmware.Update(v.ctx, v.Caller, id, value[fleet.ImageID](v, "image"), order)
	default:
		err = problem.NotFound.Errorf("there is no such action")
	}
	if err != nil {
		return err
	}
	return v.redirect(deviceURL(id))
}

func (c *console) revocation(v *visit) error {
	id := value[fleet.DeviceID](v, "id")
	reach, err := c.Issuer.Reach(v.ctx, v.Caller, id)
	if err != nil {
		return err
	}
	return show(v, "revoke", "Revoke the certificates of "+string(id), reach)
}

func (c *console) revoke(v *visit) error {
	id := value[fleet.DeviceID](v, "id")
	reason := value[fleet.RevocationReason](v, "reason")
	if revoked, err := c.Issuer.RevokeDevice(v.ctx, v.Caller, id, reason); err != nil {
		return err
	} else if len(revoked) == 0 && reason != fleet.KeyCompromise {
		return problem.Conflict.Errorf("there was nothing to revoke")
	}
	return v.redirect(deviceURL(id))
}
