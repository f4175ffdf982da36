package fleet

import (
	"cmp"
	"net/netip"
	"slices"
	"time"
)

// An ImageID is what GXF calls a FirmwareIdentification.
type ImageID string

// An Image is an entry in the firmware catalogue. It never changes.
type Image struct {
	ID      ImageID `json:"id"`
	Version string  `json:"version"`
	// Model and Organisation, if set, limit the devices that may get it.
	Model        string       `json:"model,omitempty"`
	Organisation Organisation `json:"organisation,omitempty"`
	// Domain is set if another server has the file.
	Domain  string    `json:"domain,omitempty"`
	Path    string    `json:"path"`
	SHA256  string    `json:"sha256,omitempty"`
	Size    int64     `json:"size,omitempty"`
	AddedAt time.Time `json:"added_at"`
}

// A Span is the bytes of a file from Start up to End.
type Span struct{ Start, End int64 }

// maxSpans bounds what a caller who asks for scattered ranges can make us store.
const maxSpans = 16

// Fetched notes that part of an image was sent to the device's address. On a bad
// link the file comes in pieces, and it is downloaded once they cover it.
func (d *Dossier) Fetched(image Image, sent Span, source netip.Addr) {
	for _, j := range d.openJobs() {
		if j.Target.Image != image.ID || j.Attempts == 0 || !j.Evidence.Downloaded.IsZero() {
			continue
		}
		if j.Fetched = merged(append(j.Fetched, sent)); j.Fetched[0] == (Span{End: image.Size}) {
			j.Fetched = nil
			d.Download(j.ID, source)
		}
	}
}

func merged(spans []Span) []Span {
	slices.SortFunc(spans, func(a, b Span) int { return cmp.Compare(a.Start, b.Start) })
	joined := spans[:1]
	for _, s := range spans[1:] {
		if last := &joined[len(joined)-1]; s.Start <= last.End {
			last.End = max(last.End, s.End)
		} else {
			joined = append(joined, s)
		}
	}
	return joined[:min(len(joined), maxSpans)]
}
