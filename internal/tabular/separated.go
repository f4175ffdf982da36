package tabular

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"regexp"
)

var separators = map[byte]string{',': "CSV", ';': "CSV with semicolons", '\t': "TSV", '|': "CSV with bars"}

// sepLine is how Excel is told the separator.
var sepLine = regexp.MustCompile(`^"?(?i:sep)=([,;\t|])`)

func (r Reader) readSeparated(text *bufio.Reader, top []byte, take func(Row) error) (string, error) {
	separator := r.separatorIn(top)
	t := table{isHeader: r.IsHeader, take: take}
	for s := (splitter{text: text, separator: separator}); ; {
		line, cells, err := s.next()
		if errors.Is(err, io.EOF) {
			return separators[separator], t.end()
		} else if err == nil {
			err = t.add(line, cells)
		}
		if err != nil {
			return "", err
		}
	}
}

// separatorIn picks the separator that makes the widest header.
func (r Reader) separatorIn(top []byte) byte {
	if m := sepLine.FindSubmatch(top); m != nil {
		return m[1][0]
	}
	best, widest := byte(','), 0
	for _, separator := range []byte(",;\t|") {
		s := splitter{text: bufio.NewReader(bytes.NewReader(top)), separator: separator}
		for line, cells, err := s.next(); err == nil && line <= maxPreamble; line, cells, err = s.next() {
			if r.IsHeader(cells) && len(cells) > widest {
				best, widest = separator, len(cells)
				break
			}
		}
	}
	return best
}

// A splitter reads separated values. Unlike encoding/csv it allows spaces around
// a quoted cell and a quote inside a bare one, and yet refuses a quote that is
// never closed, which would swallow the rows after it. It also bounds a row.
type splitter struct {
	text      *bufio.Reader
	separator byte
	lines     int // that have ended
	cell      []byte
}

// read returns the next byte, with every kind of line ending as one newline.
func (s *splitter) read() (byte, error) {
	b, err := s.text.ReadByte()
	if b == '\r' {
		_ = s.skip("\n") || s.skip("\r\n") // the second is left by a doubled conversion
		b = '\n'
	}
	if b == '\n' {
		s.lines++
	}
	return b, err
}

func (s *splitter) skip(next string) bool {
	if ahead, _ := s.text.Peek(len(next)); string(ahead) != next {
		return false
	}
	_, _ = s.text.Discard(len(next))
	return true
}

func (s *splitter) next() (line int, cells []string, _ error) {
	line, s.cell = s.lines+1, s.cell[:0]
	quoted, closed := false, false
	for size := range maxRowSize {
		b, err := s.read()
		atEnd := errors.Is(err, io.EOF)
		switch {
		case atEnd && quoted:
			return line, nil, faultAt(line, "a quote is opened and never closed")
		case err != nil && (!atEnd || size == 0):
			return line, nil, err
		case quoted && b == '"' && !s.skip(`"`):
			quoted, closed = false, true
		case quoted:
			s.cell = append(s.cell, b)
		case atEnd, b == '\n':
			return line, append(cells, string(s.cell)), nil
		case b == s.separator:
			cells, s.cell, closed = append(cells, string(s.cell)), s.cell[:0], false
		case closed && b != ' ' && s.lines >= line:
			return line, nil, faultAt(line, "a quote is opened here, and what closes it on line %d is in the middle of a cell", s.lines+1)
		case b == '"' && !closed && len(bytes.TrimSpace(s.cell)) == 0:
			quoted, s.cell = true, s.cell[:0]
		default:
			s.cell = append(s.cell, b)
		}
	}
	return line, nil, faultAt(line, "the row is longer than %d KiB; is a quote left open?", maxRowSize>>10)
}
