package api

import (
	"cmp"
	"context"
	"io"
	"net/http"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/firmware"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
)

const maxImage = 2 << 30

// An Image is an entry in the firmware catalogue.
type Image struct {
	ID           fleet.ImageID      `json:"id"`
	Version      string             `json:"version"`
	Model        string             `json:"model,omitempty"`
	Organisation fleet.Organisation `json:"organisation,omitempty"`
	Domain       string             `json:"domain,omitempty" doc:"Set if another server has the file"`
	Path         string             `json:"path"`
	SHA256       string             `json:"sha256,omitempty"`
	Size         int64              `json:"size,omitempty"`
	AddedAt      time.Time          `json:"added_at"`
}

func imageOf(image fleet.Image) Image { return Image(image) }

// Schedule says how urgently a job is wanted.
type Schedule struct {
	Priority  *int      `json:"priority,omitempty" minimum:"0" maximum:"9" doc:"The highest goes first. The default is 4."`
	NotBefore time.Time `json:"not_before,omitzero" required:"false"`
	AnyTime   bool      `json:"any_time,omitempty" doc:"Override the maintenance windows"`
}

func (s Schedule) order() fleet.Order {
	order := fleet.Order{Priority: fleet.PriorityRequest, NotBefore: s.NotBefore, AnyTime: s.AnyTime}
	if s.Priority != nil {
		order.Priority = fleet.Priority(*s.Priority)
	}
	return order
}

// A FirmwareUpdate is the request to install an image.
type FirmwareUpdate struct {
	Image fleet.ImageID `json:"image"`
	Schedule
}

// A FirmwareSwitch is the request to start the other bank.
type FirmwareSwitch struct {
	Version string `json:"version"`
	Schedule
}

func (r *routes) firmwareRoutes() {
	type upload struct {
		Upload
		ID       string `query:"id" required:"true"`
		Version  string `query:"version" required:"true" doc:"As the device will report it"`
		Model    string `query:"model" doc:"Only devices of this model may get it"`
		Path     string `query:"path" doc:"The default is /firmware/, the id, and the extension of file_name"`
		FileName string `query:"file_name"`
		Domain   string `query:"domain" doc:"The server that has the file. Send no body with this."`
		SHA256   string `query:"sha256" doc:"Refuse a file with another digest"`
	}
	handle(r, operation{route: "POST /images", id: "add-image", summary: "Add a firmware image", status: http.StatusCreated, upload: octets},
		func(ctx context.Context, caller auth.Caller, in *upload) (Image, error) {
			var file io.Reader
			if in.body != http.NoBody || in.Domain == "" {
				file = in.upTo(maxImage)
			}
			image, err := r.Firmware.Add(ctx, caller, firmware.NewImage{
				ID: in.ID, Version: in.Version, Model: in.Model, Path: in.Path, FileName: in.FileName, Domain: in.Domain, SHA256: in.SHA256,
			}, file)
			return imageOf(image), err
		})

	handle(r, operation{route: "GET /images", id: "list-images", summary: "List firmware images by id"},
		func(ctx context.Context, caller auth.Caller, in *Paging) (Page[Image], error) {
			images, err := r.Firmware.Images(ctx, caller)
			return list(*in, "images", pages(images, err, func(i fleet.Image) fleet.ImageID { return i.ID }), imageOf)
		})

	startJob(r, operation{route: "POST /devices/{id}/firmware/update", id: "update-firmware", summary: "Install an image"},
		func(ctx context.Context, caller auth.Caller, id fleet.DeviceID, body FirmwareUpdate) (fleet.Job, error) {
			return r.Firmware.Update(ctx, caller, id, body.Image, body.order())
		})
	startJob(r, operation{route: "POST /devices/{id}/firmware/switch", id: "switch-firmware", summary: "Start the version in the other bank"},
		func(ctx context.Context, caller auth.Caller, id fleet.DeviceID, body FirmwareSwitch) (fleet.Job, error) {
			return r.Firmware.Switch(ctx, caller, id, body.Version, body.order())
		})
	startJob(r, operation{route: "POST /devices/{id}/firmware/version", id: "read-firmware-version", summary: "Ask which version a device runs"},
		func(ctx context.Context, caller auth.Caller, id fleet.DeviceID, body *Schedule) (fleet.Job, error) {
			return r.Firmware.ReadVersion(ctx, caller, id, cmp.Or(body, &Schedule{}).order())
		})
}
