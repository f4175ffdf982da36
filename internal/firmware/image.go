package firmware

import (
	"cmp"
	"path"
	"regexp"
	"slices"
	"strings"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
	"github.com/lamplighter-pki/lamplighter/oslp"
)

const (
	maxID    = 255 // as in GXF's schema
	maxLabel = 100
)

// reserved are the other routes of the files listener.
var reserved = []string{"certs", "ca", "crl", "ocsp", ".well-known"}

var (
	// plainPath needs no escaping, so a device cannot get that wrong.
	plainPath = regexp.MustCompile(`^(/[\w.~+=@,-]+)+$`)
	sha256Hex = regexp.MustCompile(`^[0-9a-f]{64}$`)
)

// A NewImage describes an image to add.
type NewImage struct {
	ID, Version, Model string
	// Path defaults to /firmware/, the id, and the extension of FileName.
	Path, FileName string
	// Domain names the server that has the file, if that is not us.
	Domain string
	// SHA256, if given, must be that of the file.
	SHA256 string
}

func (n NewImage) check(hasFile bool) (fleet.Image, error) {
	image := fleet.Image{ID: fleet.ImageID(n.ID), Version: n.Version, Model: n.Model, Domain: n.Domain, Path: n.Path, SHA256: strings.ToLower(n.SHA256)}
	if extension := path.Ext(n.FileName); image.Path == "" {
		image.Path = "/firmware/" + n.ID + extension
	}
	err := cmp.Or(
		fleet.CheckWord("id", n.ID, maxID), checkID(n.ID),
		fleet.CheckWord("version", n.Version, maxLabel), fleet.CheckText("model", n.Model, maxLabel),
		checkPath(image), checkDomain(n.Domain, hasFile),
	)
	if image.SHA256 != "" && !sha256Hex.MatchString(image.SHA256) {
		err = cmp.Or(err, error(problem.Invalid.Errorf("sha256 is not 64 hexadecimal digits").In("sha256")))
	}
	return image, err
}

func checkID(id string) error {
	if strings.Contains(id, `\`) || slices.ContainsFunc(strings.Split(id, "/"), func(part string) bool { return strings.Trim(part, ".") == "" }) {
		return problem.Invalid.Errorf("id %q has a backslash, or a part between slashes that is empty or only dots", id).In("id")
	}
	return nil
}

func checkPath(image fleet.Image) error {
	p := image.Path
	if err := fleet.CheckWord("path", p, oslp.MaxPath-1); err != nil {
		return err
	}
	first, _, _ := strings.Cut(p[1:], "/")
	switch {
	case image.Domain != "" && p[0] == '/': // another server's paths are its own affair
		return nil
	case !plainPath.MatchString(p) || path.Clean(p) != p:
		return problem.Invalid.Errorf("path %q is not a plain path such as /firmware/SSLD-V17.hex", p).In("path").
			WithHint("give a path: a slash, then letters, digits and . _ ~ + = @ , - without . or .. as a part")
	case slices.Contains(reserved, strings.ToLower(first)):
		return problem.Invalid.Errorf("path %q is under /%s, which the service uses itself", p, first).In("path")
	}
	return nil
}

func checkDomain(domain string, hasFile bool) error {
	if hasFile == (domain != "") {
		return problem.Invalid.Errorf("an image has either a file, or the domain of the server that has it").In("domain")
	}
	if _, err := fleet.ParseAddress(domain); !hasFile && (err != nil || len(domain) >= oslp.MaxDomain) {
		return problem.Invalid.Errorf("domain %q is not a server name of at most 99 bytes, without a scheme", fleet.Remark(domain)).In("domain")
	}
	return nil
}
