package fleet

import (
	"crypto/rand"
	"encoding/base32"
	"encoding/binary"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/lamplighter-pki/lamplighter/internal/problem"
	"github.com/lamplighter-pki/lamplighter/oslp"
)

type (
	// A DeviceID is the name under which a device registers.
	DeviceID string
	// An Organisation owns devices. A device may have none.
	Organisation string
	// A JobID sorts by the time at which the job was made.
	JobID string
	// A CertificateID sorts by the time at which the certificate was stored.
	// A serial cannot serve: those from other CAs collide.
	CertificateID string
)

// maxOrganisation is GXF's limit.
const maxOrganisation = 40

// ParseDeviceID accepts 1 to 40 bytes of text without spaces or control characters.
func ParseDeviceID(s string) (DeviceID, error) {
	return DeviceID(s), CheckWord("id", s, oslp.MaxDeviceID)
}

// ParseOrganisation accepts what [ParseDeviceID] does, and nothing.
func ParseOrganisation(s string) (Organisation, error) {
	if s == "" {
		return "", nil
	}
	return Organisation(s), CheckWord("organisation", s, maxOrganisation)
}

// CheckWord accepts what [CheckText] does, if it is not empty and has no spaces.
func CheckWord(field, s string, limit int) error {
	if s == "" {
		return problem.Invalid.Errorf("%s is empty", field).In(field)
	}
	if err := CheckText(field, s, limit); err != nil {
		return err
	}
	if strings.ContainsFunc(s, unicode.IsSpace) {
		return problem.Invalid.Errorf("%s %q contains a space", field, s).In(field)
	}
	return nil
}

// CheckText accepts one line of visible UTF-8 text of at most limit bytes.
func CheckText(field, s string, limit int) error {
	switch {
	case len(s) > limit:
		return problem.Invalid.Errorf("%s is %d bytes long, and the limit is %d", field, len(s), limit).In(field)
	case !utf8.ValidString(s):
		return problem.Invalid.Errorf("%s %q is not UTF-8", field, s).In(field)
	case strings.ContainsFunc(s, func(r rune) bool { return unicode.In(r, unicode.Cc, unicode.Cf) }):
		return problem.Invalid.Errorf("%s %q contains a control character", field, s).In(field)
	}
	return nil
}

// maxRemark bounds text that we keep but did not write.
const maxRemark = 400

// Remark makes text from a device or a peer fit to store: valid UTF-8, and short.
func Remark(s string) string {
	if len(s) > maxRemark {
		s = s[:maxRemark] + "…"
	}
	return strings.ToValidUTF8(s, "\uFFFD")
}

// idDigits are Crockford's, whose order is that of their values.
var idDigits = base32.NewEncoding("0123456789abcdefghjkmnpqrstvwxyz").WithPadding(base32.NoPadding)

// NewID returns 20 characters: the time in microseconds, then 48 random bits.
// Ids made this way need no coordination, and append to an index.
func NewID[T ~string](now time.Time) T {
	var id [13]byte
	rand.Read(id[6:])
	binary.BigEndian.PutUint64(id[:], uint64(now.UnixMicro())<<12|binary.BigEndian.Uint64(id[:])&0xfff)
	return T(idDigits.EncodeToString(id[:])[:20])
}

func randomUint64() uint64 {
	var b [8]byte
	rand.Read(b[:])
	return binary.BigEndian.Uint64(b[:])
}
