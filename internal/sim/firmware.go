package sim

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"io"
	"path"
	"regexp"
	"strings"

	"github.com/lamplighter-pki/lamplighter/oslp"
)

const (
	// firstVersion is what every device runs at first. Its other bank is empty.
	firstVersion = "R01"
	maxImage     = 4 << 30
)

// versionLine lets an image say which version it is, whatever its server claims.
var versionLine = regexp.MustCompile(`^version: *(\S+)`)

// Version returns the firmware that the device runs.
func (d *Device) Version() (version string) {
	d.locked(func() { version = d.banks[0] })
	return version
}

// A head keeps the start of what is written to it.
type head []byte

func (h *head) Write(p []byte) (int, error) {
	*h = append(*h, p[:min(len(p), 64-len(*h))]...)
	return len(p), nil
}

// installFirmware downloads an image into the other bank, and starts it.
func (d *Device) installFirmware(domain, location string) {
	var start head
	digest := sha256.New()
	header, err := d.download(domain, location, io.MultiWriter(digest, &start), maxImage)
	promised := strings.Trim(header.Get("ETag"), `"`)
	damaged := len(promised) == 2*sha256.Size && promised != hex.EncodeToString(digest.Sum(nil))
	switch {
	case errors.Is(err, errNotFound), errors.Is(err, errForeignHost):
		d.Report(oslp.Event_FIRMWARE_EVENTS_DOWNLOAD_NOTFOUND)
		return
	case err != nil, damaged, d.Trouble() == Distrusting:
		d.Report(oslp.Event_FIRMWARE_EVENTS_DOWNLOAD_FAILED)
		return
	}
	version := cmp.Or(header.Get("Firmware-Version"), strings.TrimSuffix(path.Base(location), path.Ext(location)))
	if line := versionLine.FindSubmatch(start); line != nil {
		version = string(line[1])
	}
	d.locked(func() { d.banks[1] = version })
	d.boot(version)
}

func (d *Device) holds(version string) (found bool) {
	d.locked(func() { found = version != "" && (d.banks[0] == version || d.banks[1] == version) })
	return found
}

// boot restarts into the bank with this version. Like GXF's simulator, the device
// registers first, and reports event 5000 after that.
func (d *Device) boot(version string) {
	trouble := d.Trouble()
	if trouble == Bricking {
		d.talking.Lock() // it dies only after it has said OK
		defer d.talking.Unlock()
		d.SetTrouble(Offline)
		return
	}
	d.locked(func() {
		if d.banks[1] == version && trouble != Reverting {
			d.banks[0], d.banks[1] = d.banks[1], d.banks[0]
		}
	})
	d.Register(oslp.Event_FIRMWARE_EVENTS_ACTIVATING)
}
