// Package firmware owns the catalogue of images, serves them, and starts the jobs
// that install them.
package firmware

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"strings"

	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/loop"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
	"github.com/lamplighter-pki/lamplighter/internal/store"
)

// ErrUnknownImage is among the causes when an image is not in the catalogue.
var ErrUnknownImage = problem.NotFound.Errorf("there is no image")

const shelfName = "images"

// A Service is the use cases that concern firmware.
type Service struct {
	store store.Store
	// images is keyed by domain and path, since that is all that a download names.
	images store.Table[fleet.Image]
	timing fleet.Timing
	log    *loop.QuietLog
}

// New returns the firmware service on s.
func New(s store.Store, timing fleet.Timing, log *slog.Logger) *Service {
	return &Service{store: s, images: store.NewTable[fleet.Image](s, shelfName), timing: timing, log: loop.Quiet(log)}
}

// Add puts an image in the catalogue. Its content is file, or on another server
// if file is nil. Adding the same image again changes nothing.
func (s *Service) Add(ctx context.Context, caller auth.Caller, n NewImage, file io.Reader) (fleet.Image, error) {
	if err := caller.Require(auth.Operate); err != nil {
		return fleet.Image{}, err
	}
	image, err := n.check(file != nil)
	if err != nil {
		return image, err
	}
	image.Organisation = caller.Organisation
	if file != nil {
		if image, err = s.receive(ctx, image, file); err != nil {
			return image, err
		}
	}
	err = s.images.Update(ctx, func(shelf *store.Shelf[fleet.Image]) error {
		if err := checkRoom(shelf.Documents, image); err != nil {
			return err
		}
		key := image.Domain + image.Path
		if same, exists := shelf.Documents[key]; exists {
			image = same
			return nil
		}
		image.AddedAt = shelf.Now
		shelf.Documents[key] = image
		shelf.Record(caller.Actor, fleet.Record{
			Action: fleet.ImageAdded, Organisation: image.Organisation,
			Detail: fmt.Sprintf("%s, version %s, at %s, SHA-256 %s", image.ID, image.Version, key, cmp.Or(image.SHA256, "unknown")),
		})
		return nil
	})
	return image, err
}

// receive stores an image's content, if the catalogue will take the image.
func (s *Service) receive(ctx context.Context, image fleet.Image, file io.Reader) (fleet.Image, error) {
	catalogue, err := s.images.Read(ctx)
	if err != nil {
		return image, err
	}
	err = s.store.PutBlob(ctx, store.Images, file, func(blob store.Blob) error {
		if blob.Size == 0 {
			return problem.Invalid.Errorf("the file is empty").In("file")
		}
		if image.SHA256 != "" && image.SHA256 != blob.SHA256 {
			return problem.Invalid.Errorf("the file's SHA-256 is %s, not the one given", blob.SHA256).In("sha256")
		}
		image.SHA256, image.Size = blob.SHA256, blob.Size
		return checkRoom(catalogue, image)
	})
	return image, err
}

func checkRoom(catalogue map[string]fleet.Image, image fleet.Image) error {
	for key, other := range catalogue {
		switch image.AddedAt = other.AddedAt; {
		case other == image:
		case other.ID == image.ID:
			return problem.Conflict.Errorf("image %s exists, and an image never changes", image.ID).In("id").WithHint("give this one another id")
		case key == image.Domain+image.Path:
			return problem.Conflict.Errorf("another image is at %s", key).In("path")
		}
	}
	return nil
}

// Images returns the images that the caller may use, by id.
func (s *Service) Images(ctx context.Context, caller auth.Caller) ([]fleet.Image, error) {
	if err := caller.Require(auth.View); err != nil {
		return nil, err
	}
	catalogue, err := s.images.Read(ctx)
	var images []fleet.Image
	for _, image := range catalogue {
		if image.Organisation == "" || caller.Sees(image.Organisation) {
			images = append(images, image)
		}
	}
	slices.SortFunc(images, func(a, b fleet.Image) int { return strings.Compare(string(a.ID), string(b.ID)) })
	return images, err
}

// Image returns one image.
func (s *Service) Image(ctx context.Context, caller auth.Caller, id fleet.ImageID) (fleet.Image, error) {
	images, err := s.Images(ctx, caller)
	if err != nil {
		return fleet.Image{}, err
	}
	if i := slices.IndexFunc(images, func(image fleet.Image) bool { return image.ID == id }); i >= 0 {
		return images[i], nil
	}
	return fleet.Image{}, problem.NotFound.Errorf("%w %q", ErrUnknownImage, fleet.Remark(string(id))).WithHint("firmware list shows the catalogue")
}

// CheckFiles fails if an image that we serve has lost its file.
func CheckFiles(ctx context.Context, s store.Store) error {
	catalogue, errCatalogue := store.NewTable[fleet.Image](s, shelfName).Read(ctx)
	digests, err := s.Digests(ctx, store.Images)
	for _, image := range catalogue {
		if err == nil && image.Domain == "" && !slices.Contains(digests, image.SHA256) {
			return fmt.Errorf("the image %s has lost its file, %s/%s", image.ID, store.Images, image.SHA256)
		}
	}
	return cmp.Or(errCatalogue, err)
}
