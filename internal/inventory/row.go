package inventory

import (
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
)

// A Column is one thing that can be said of a device.
type Column string

// The columns of an inventory.
const (
	ColumnID           Column = "id"
	ColumnPublicKey    Column = "public_key"
	ColumnAddress      Column = "address"
	ColumnUID          Column = "uid"
	ColumnSequence     Column = "sequence"
	ColumnOrganisation Column = "organisation"
	ColumnProfile      Column = "profile"
	ColumnModel        Column = "model"
	ColumnTags         Column = "tags"
	ColumnTransport    Column = "transport"
	ColumnCertificate  Column = "certificate"
	ColumnTLSPublicKey Column = "tls_public_key"
	ColumnLatitude     Column = "latitude"
	ColumnLongitude    Column = "longitude"
	ColumnObserve      Column = "observe"
)

var columns = []Column{
	ColumnID, ColumnPublicKey, ColumnAddress, ColumnUID, ColumnSequence, ColumnOrganisation, ColumnProfile,
	ColumnModel, ColumnTags, ColumnTransport, ColumnCertificate, ColumnTLSPublicKey, ColumnLatitude, ColumnLongitude, ColumnObserve,
}

const (
	maxLabel = 100 // bytes in a model or a tag
	maxTags  = 32
)

// A Row is what a file or a request says of one device, still as text. Files and
// the API both come through it, so they accept the same values.
type Row map[Column]string

// entry parses the row, and returns a fault for each bad column.
func (r Row) entry(now time.Time) (e fleet.Entry, faults []error) {
	if _, ok := r[ColumnID]; !ok {
		faults = append(faults, invalid(ColumnID, "is empty"))
	}
	for _, column := range columns {
		if text, given := r[column]; given {
			if err := r.parse(&e, column, strings.TrimSpace(text), now); err != nil {
				faults = append(faults, err)
			}
		}
	}
	return e, faults
}

func (r Row) parse(e *fleet.Entry, column Column, text string, now time.Time) (err error) {
	switch column {
	case ColumnID:
		e.ID, err = fleet.ParseDeviceID(text)
	case ColumnPublicKey:
		e.Key, err = parseOSLPKey(text)
	case ColumnTLSPublicKey:
		e.TLSKey, err = parseTLSKey(text)
	case ColumnCertificate:
		e.Certificate, err = parseCertificate(text, now)
	case ColumnAddress:
		// PostgreSQL writes an address with a mask, and Java with a slash before it.
		e.Address, err = fleet.ParseAddress(strings.TrimPrefix(strings.TrimSuffix(strings.TrimSuffix(text, "/32"), "/128"), "/"))
	case ColumnObserve:
		e.Observe, err = parseYesNo(column, text)
	case ColumnUID:
		e.UID, err = parseUID(text)
	case ColumnSequence:
		e.Sequence, err = parseSequence(text)
	case ColumnOrganisation:
		e.Organisation = new(fleet.Organisation)
		*e.Organisation, err = fleet.ParseOrganisation(text)
	case ColumnProfile:
		e.Profile = fleet.ProfileName(text)
	case ColumnModel:
		e.Model, err = &text, fleet.CheckText(string(column), text, maxLabel)
	case ColumnTags:
		e.Tags, err = parseTags(text)
	case ColumnTransport:
		e.Transport, err = fleet.OneOf(string(column), strings.ToLower(text), fleet.Transports)
	case ColumnLatitude:
		e.Location = new(fleet.Location)
		e.Location.Latitude, err = r.parseDegrees(column, text, 90, ColumnLongitude)
	case ColumnLongitude:
		var degrees int32
		if degrees, err = r.parseDegrees(column, text, 180, ColumnLatitude); err == nil {
			e.Location.Longitude = degrees
		}
	}
	return err
}

// invalid returns the fault "column format".
func invalid(column Column, format string, args ...any) *problem.Error {
	return problem.Invalid.Errorf(string(column)+" "+format, args...).In(string(column))
}

func parseSequence(text string) (*uint16, error) {
	n, err := strconv.ParseUint(strings.TrimSuffix(text, ".0"), 10, 16) // as pandas writes a column with gaps
	if err != nil {
		return nil, invalid(ColumnSequence, "%q is not a whole number from 0 to 65535", fleet.Remark(text))
	}
	return new(uint16(n)), nil
}

// parseTags reads tags that are separated by commas or semicolons.
func parseTags(text string) (*[]string, error) {
	var tags []string
	for tag := range strings.FieldsFuncSeq(text, func(r rune) bool { return r == ',' || r == ';' }) {
		if tag = strings.TrimSpace(tag); tag != "" {
			if err := fleet.CheckText(string(ColumnTags), tag, maxLabel); err != nil {
				return nil, err
			}
			tags = append(tags, tag)
		}
	}
	slices.Sort(tags)
	if tags = slices.Compact(tags); len(tags) > maxTags {
		return nil, invalid(ColumnTags, "has %d tags, and the limit is %d", len(tags), maxTags)
	}
	return &tags, nil
}

func parseYesNo(column Column, text string) (*bool, error) {
	switch strings.ToLower(text) {
	case "true", "t", "yes", "y", "1":
		return new(true), nil
	case "false", "f", "no", "n", "0":
		return new(false), nil
	}
	return nil, invalid(column, "%q is not true or false", fleet.Remark(text))
}

// No coordinate has thousands, so a comma in one is the decimal mark.
var decimal = strings.NewReplacer(",", ".", "−", "-", "°", "")

func (r Row) parseDegrees(column Column, text string, limit float64, partner Column) (int32, error) {
	if _, ok := r[partner]; !ok {
		return 0, invalid(column, "is given without %s", partner)
	}
	degrees, err := strconv.ParseFloat(decimal.Replace(text), 64)
	if err != nil || !(math.Abs(degrees) <= limit) {
		return 0, invalid(column, "%q is not a number of degrees from -%v to %v", fleet.Remark(text), limit, limit)
	}
	return int32(math.Round(degrees * 1e6)), nil
}
