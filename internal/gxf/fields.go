package gxf

import (
	"cmp"
	"encoding/xml"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
)

// Limits from GXF's schemas.
const (
	maxIdentification  = 40
	maxUserName        = 320
	maxFirmwareID      = 255
	maxVerificationKey = 138
)

// fields reads the children of an element, and keeps the first fault.
type fields struct {
	*element
	err   error
	known []xml.Name
}

func (f *fields) fail(format string, args ...any) {
	f.err = cmp.Or(f.err, error(validationError.faultf(format, args...)))
}

// optional returns the child with this name, or nil. A second one is a fault:
// a proxy in front of us might have read the other.
func (f *fields) optional(name xml.Name) *element {
	f.known = append(f.known, name)
	if len(f.all(name)) > 1 {
		f.fail("%s is given twice", name.Local)
	}
	return f.child(name)
}

// text returns the text of a required child, as it stands.
func (f *fields) text(name xml.Name, limit int) string {
	e := f.optional(name)
	switch {
	case e == nil:
		f.fail("%s is missing", name.Local)
	case len(e.children) > 0:
		f.fail("%s holds elements, where text is expected", name.Local)
	case utf8.RuneCountInString(strings.TrimSpace(e.text)) > limit:
		f.fail("%s is longer than %d characters", name.Local, limit)
	default:
		return e.text
	}
	return ""
}

// word returns the text of a required child that is an identification.
func (f *fields) word(name xml.Name, limit int) string {
	word := strings.TrimSpace(f.text(name, limit))
	if word == "" {
		f.fail("%s is empty", name.Local)
	}
	return word
}

// among checks that each child with this name is one of options.
func (f *fields) among(name xml.Name, options []string) {
	f.known = append(f.known, name)
	for _, e := range f.all(name) {
		if _, err := fleet.OneOf(name.Local, strings.TrimSpace(e.text), options); err != nil {
			f.fail("%s", err)
		}
	}
}

// time returns an optional xsd:dateTime. One without a zone is in UTC.
func (f *fields) time(name xml.Name) time.Time {
	if f.optional(name) == nil {
		return time.Time{}
	}
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04:05"} {
		if t, err := time.Parse(layout, f.value(name)); err == nil {
			return t
		}
	}
	f.fail("%s is not a time such as 2030-01-31T10:00:00Z", name.Local)
	return time.Time{}
}

// close returns the first fault. A child that was not asked for is one: to pass
// over a misspelt scheduled_time would flash a device at the wrong hour.
func (f *fields) close() error {
	for _, c := range f.children {
		if !slices.Contains(f.known, c.name) {
			f.fail("%s is not expected in %s", fleet.Remark("{"+c.name.Space+"}"+c.name.Local), f.name.Local)
		}
	}
	return f.err
}

func (c *call) readHeader(header *element) error {
	f := fields{element: cmp.Or(header, &element{})}
	c.organisation = fleet.Organisation(f.word(common("OrganisationIdentification"), maxIdentification))
	c.caller.User = fleet.Remark(f.text(common("UserName"), maxUserName))
	c.caller.Application = f.word(common("ApplicationName"), maxIdentification)

	c.priority = fleet.PriorityRequest
	if name := common("MessagePriority"); f.optional(name) != nil {
		n, err := strconv.Atoi(f.value(name))
		if c.priority = fleet.Priority(n); err != nil || n < 0 || n > int(fleet.MaxPriority) {
			f.fail("MessagePriority is not a number from 0 to 9")
		}
	}
	for _, h := range f.children {
		if !slices.Contains(f.known, h.name) && slices.Contains(h.attributes, xml.Attr{Name: soap("mustUnderstand"), Value: "1"}) {
			f.fail("the header %s must be understood, and is not", fleet.Remark(h.name.Local))
		}
	}
	return f.err
}
