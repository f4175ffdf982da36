package inventory

import (
	"regexp"
	"slices"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
	"github.com/lamplighter-pki/lamplighter/internal/spreadsheet"
	"github.com/lamplighter-pki/lamplighter/internal/tabular"
)

// gxfID is GXF's name for a device's id. Beside it, "id" is only a row number.
const gxfID = "deviceidentification"

// spellings maps each name that a column may have, as [fold] leaves it.
var spellings = func() map[string]Column {
	all := map[string]Column{
		gxfID: ColumnID, "deviceid": ColumnID, "deviceuid": ColumnUID, "sequencenumber": ColumnSequence,
		"networkaddress": ColumnAddress, "ipaddress": ColumnAddress, "ip": ColumnAddress, "organization": ColumnOrganisation,
		"gpslatitude": ColumnLatitude, "lat": ColumnLatitude, "gpslongitude": ColumnLongitude, "lon": ColumnLongitude, "lng": ColumnLongitude,
	}
	for _, column := range columns {
		all[fold(string(column))] = column
	}
	return all
}()

// fold drops a name's case, spacing and punctuation.
func fold(name string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, norm.NFKC.String(name))
}

// isHeader wants a second column, so that a title "Device ID" does not pass.
func isHeader(cells []string) bool {
	return len(cells) > 1 && slices.ContainsFunc(cells, func(name string) bool { return spellings[fold(name)] == ColumnID })
}

// A header says which column each cell of a row is. It has none for those ignored.
type header struct {
	names   []string
	columns []Column
}

func newHeader(names []string) (header, error) {
	h := header{names: names, columns: make([]Column, len(names))}
	fromGXF := slices.ContainsFunc(names, func(name string) bool { return fold(name) == gxfID })
	for i, name := range names {
		column := spellings[fold(name)]
		if fromGXF && column == ColumnID && fold(name) != gxfID {
			continue
		}
		if first := slices.Index(h.columns, column); column != "" && first >= 0 {
			return h, invalid(column, "is in two columns, %q and %q", names[first], name)
		}
		h.columns[i] = column
	}
	return h, nil
}

// mangled is a long number as a spreadsheet rewrites it.
var mangled = regexp.MustCompile(`^\d(?:[.,]\d+)?[Ee]\+\d+$|^\d[.,]\d+[Ee]\d+$`)

var errorCell = regexp.MustCompile(`^#(N/A|(REF|VALUE|NUM|NULL|DIV/0)!|NAME\?)$`)

func (h header) row(r tabular.Row) (Row, error) {
	if r.Surplus > 0 {
		return nil, problem.Invalid.Errorf("the row has %d cells more than the header", r.Surplus).
			WithHint("a value that contains the separator, such as a decimal comma, needs quotes")
	}
	row := make(Row, len(r.Cells))
	for i, cell := range r.Cells {
		column := h.columns[i]
		if cell = plain(cell); column == "" || cell == "" || cell == `\N` || strings.EqualFold(cell, "null") && column != ColumnID {
			continue
		}
		if cell == tabular.Object && column == ColumnCertificate { // as device list --json has it
			continue
		} else if cell == tabular.Object || cell == tabular.Date || errorCell.MatchString(cell) {
			return nil, invalid(column, "holds %s, not a value", cell)
		}
		if (column == ColumnID || column == ColumnUID) && mangled.MatchString(cell) {
			return nil, invalid(column, "%q looks like a long number that a spreadsheet has rounded, so its digits are lost", fleet.Remark(cell)).
				WithHint("format the column as text, and enter the values again")
		}
		row[column] = cell
	}
	return row, nil
}

// plain undoes the two ways in which a cell is marked as text for a spreadsheet.
func plain(cell string) string {
	if len(cell) > 2 && strings.HasPrefix(cell, `="`) && strings.HasSuffix(cell, `"`) {
		return cell[2 : len(cell)-1]
	}
	return spreadsheet.Unescape(strings.Trim(cell, "\ufeff\u200b"))
}
