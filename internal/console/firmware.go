package console

import (
	"cmp"

	"github.com/lamplighter-pki/lamplighter/internal/firmware"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
)

func (c *console) imageIDs(v *visit) (ids []string, _ error) {
	images, err := c.Firmware.Images(v.ctx, v.Caller)
	for _, image := range images {
		ids = append(ids, string(image.ID))
	}
	return ids, err
}

func (c *console) firmware(v *visit) error {
	images, errImages := c.Firmware.Images(v.ctx, v.Caller)
	counts, errCounts := c.Inventory.Counts(v.ctx, v.Caller, "")
	if err := cmp.Or(errImages, errCounts); err != nil {
		return err
	}
	return show(v, "firmware", "Firmware", struct {
		Images   []fleet.Image
		Versions []bar[string]
	}{images, ranked(fleet.Breakdown[string](counts, fleet.ByFirmware))})
}

func (c *console) addImage(v *visit) error {
	file, name, err := v.upload()
	if err != nil {
		return err
	}
	defer file.Close()
	image := firmware.NewImage{ID: value[string](v, "id"), Version: value[string](v, "version"), Model: value[string](v, "model"), Path: value[string](v, "path"), FileName: name}
	if _, err := c.Firmware.Add(v.ctx, v.Caller, image, file); err != nil {
		return err
	}
	return v.redirect("/firmware")
}
