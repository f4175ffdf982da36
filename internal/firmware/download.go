package firmware

import (
	"context"
	"fmt"
	"net/http"
	"net/netip"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/netguard"
	"github.com/lamplighter-pki/lamplighter/internal/store"
)

// ServeImage answers a GET or HEAD for an image, with ranges, straight from the
// store. The path is only ever a key in the catalogue, never a file's name.
func (s *Service) ServeImage(w http.ResponseWriter, r *http.Request) {
	image, found, err := s.images.Get(r.Context(), r.URL.Path)
	if err == nil && !found {
		http.NotFound(w, r)
		return
	} else if err != nil {
		s.unavailable(w, err)
		return
	}
	content, err := s.store.OpenBlob(r.Context(), store.Images, image.SHA256)
	if err != nil {
		s.unavailable(w, err)
		return
	}
	defer content.Close()

	w.Header().Set("Content-Type", "application/octet-stream")
	w.Header().Set("ETag", `"`+image.SHA256+`"`)
	w.Header().Set("Firmware-Version", image.Version)
	sent := &meter{ResponseWriter: w}
	http.ServeContent(sent, r, "", image.AddedAt, content)
	if span := sent.span(); span.End > span.Start {
		_ = http.NewResponseController(w).Flush() // what was written before a break still counts
		if err := s.credit(context.WithoutCancel(r.Context()), image, span, netguard.Source(r.RemoteAddr)); err != nil {
			s.log.Warn("cannot record a download", "image", image.ID, "error", err)
		}
	}
}

func (s *Service) unavailable(w http.ResponseWriter, err error) {
	s.log.Warn("cannot serve an image", "error", err)
	http.Error(w, "try again later", http.StatusServiceUnavailable)
}

// credit gives a download to the device at its source address, if only one is.
func (s *Service) credit(ctx context.Context, image fleet.Image, span fleet.Span, source netip.Addr) error {
	there, err := s.store.DevicesAt(ctx, source.String(), 2)
	if err != nil || len(there) != 1 || len(there[0].OpenJobs) == 0 {
		return err
	}
	return s.store.Update(ctx, fleet.Anonymous(source), there[0].ID, func(d *fleet.Dossier) error {
		d.Fetched(image, span, source)
		return nil
	})
}

// A meter finds out which bytes of a file a response carried.
type meter struct {
	http.ResponseWriter
	status  int
	written int64
}

func (m *meter) WriteHeader(status int) {
	m.status = status
	m.ResponseWriter.WriteHeader(status)
}

func (m *meter) Write(p []byte) (int, error) {
	n, err := m.ResponseWriter.Write(p)
	m.written += int64(n)
	return n, err
}

// span is empty for an error, and for several ranges in one response.
func (m *meter) span() fleet.Span {
	var start int64
	if m.status != http.StatusOK {
		if _, err := fmt.Sscanf(m.Header().Get("Content-Range"), "bytes %d-", &start); err != nil {
			return fleet.Span{}
		}
	}
	return fleet.Span{Start: start, End: start + m.written}
}
