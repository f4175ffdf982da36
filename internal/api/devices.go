package api

import (
	"context"
	"net/http"

	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/inventory"
	"github.com/lamplighter-pki/lamplighter/internal/store"
)

// DevicePath names a device in a route.
type DevicePath struct {
	ID fleet.DeviceID `path:"id" doc:"Percent-encoded, since an id may hold any visible character"`
}

func (r *routes) deviceRoutes() {
	type query struct {
		DeviceQuery
		Paging
	}
	handle(r, operation{route: "GET /devices", id: "list-devices", summary: "List devices by id"},
		func(ctx context.Context, caller auth.Caller, in *query) (Page[Device], error) {
			f, err := in.Filter(r.Clock())
			if err != nil {
				return Page[Device]{}, err
			}
			return list(in.Paging, "devices", func(page store.Page) (store.List[fleet.Device], error) {
				return r.Inventory.List(ctx, caller, f, page)
			}, deviceOf)
		})

	handle(r, operation{route: "POST /devices", id: "add-device", summary: "Add a device", status: http.StatusCreated},
		func(ctx context.Context, caller auth.Caller, in *struct{ Body NewDevice }) (Device, error) {
			row := in.Body.row()
			row[inventory.ColumnID] = in.Body.ID
			device, err := r.Inventory.Add(ctx, caller, row)
			return deviceOf(device), err
		})

	handle(r, operation{route: "GET /devices/{id}", id: "get-device", summary: "Show a device"},
		func(ctx context.Context, caller auth.Caller, in *DevicePath) (Device, error) {
			device, err := r.Inventory.Get(ctx, caller, in.ID)
			return deviceOf(device), err
		})

	handle(r, operation{route: "PATCH /devices/{id}", id: "update-device", summary: "Change a device"},
		func(ctx context.Context, caller auth.Caller, in *deviceInput[DeviceChange]) (Device, error) {
			change := inventory.Change{Row: in.Body.row(), ReplaceKeys: in.Body.ReplaceKeys, Reinstate: in.Body.Reinstate, Accept: in.Body.Accept}
			device, err := r.Inventory.Update(ctx, caller, in.ID, change)
			return deviceOf(device), err
		})

	handle(r, operation{route: "POST /devices/{id}/retire", id: "retire-device", summary: "Take a device out of service"},
		func(ctx context.Context, caller auth.Caller, in *DevicePath) (Device, error) {
			device, err := r.Inventory.Retire(ctx, caller, in.ID)
			return deviceOf(device), err
		})

	handle(r, operation{route: "POST /devices/{id}/probe", id: "probe-device", summary: "See which certificate a device serves", status: http.StatusAccepted},
		func(ctx context.Context, caller auth.Caller, in *DevicePath) (Job, error) {
			job, err := r.Inventory.Probe(ctx, caller, in.ID)
			return r.explained(ctx, caller, job, err)
		})

	type events struct {
		DevicePath
		Paging
	}
	handle(r, operation{route: "GET /devices/{id}/events", id: "list-events", summary: "List a device's events, newest first"},
		func(ctx context.Context, caller auth.Caller, in *events) (Page[Event], error) {
			return list(in.Paging, "events", func(page store.Page) (store.List[fleet.Event], error) {
				return r.Inventory.Events(ctx, caller, in.ID, page)
			}, eventOf)
		})
}
