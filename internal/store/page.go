package store

import (
	"context"
	"iter"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
)

// A Cursor marks a place in a list: the id of the last item seen. It stays good
// whatever is added or removed meanwhile.
type Cursor string

// A Page asks for up to Limit items after a cursor, or from the start without one.
type Page struct {
	After Cursor
	Limit int
}

// A List is one page. Next is empty on the last.
type List[T any] struct {
	Items []T
	Next  Cursor
}

// AllDevices yields every device that f selects, a page at a time.
func AllDevices(ctx context.Context, r Reader, f fleet.DeviceFilter) iter.Seq2[fleet.Device, error] {
	return All(func(page Page) (List[fleet.Device], error) { return r.Devices(ctx, f, page) })
}

// AllCertificates is the same for certificates.
func AllCertificates(ctx context.Context, r Reader, f fleet.CertificateFilter) iter.Seq2[fleet.Certificate, error] {
	return All(func(page Page) (List[fleet.Certificate], error) { return r.Certificates(ctx, f, page) })
}

// All yields a whole list, a page at a time. It ends after the first error.
func All[T any](read func(Page) (List[T], error)) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		for page := (Page{Limit: 1000}); ; {
			list, err := read(page)
			if err != nil {
				yield(*new(T), err)
				return
			}
			for _, item := range list.Items {
				if !yield(item, nil) {
					return
				}
			}
			if page.After = list.Next; page.After == "" {
				return
			}
		}
	}
}
