package tabular

import (
	"bufio"
	"cmp"
	"errors"
	"io"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/lamplighter-pki/lamplighter/internal/problem"
)

// decode returns the file as UTF-8, and the name of the encoding that it was in.
func (r Reader) decode(file *io.SectionReader) (io.Reader, string, error) {
	from, name, err := r.detect(file)
	if err != nil {
		return nil, "", err
	}
	return from.NewDecoder().Reader(&metered{file: io.NewSectionReader(file, 0, file.Size()), progress: r.Progress}), name, nil
}

func (r Reader) detect(file *io.SectionReader) (encoding.Encoding, string, error) {
	var b [4]byte
	n, _ := file.ReadAt(b[:], 0)
	switch mark := string(b[:2]); {
	case n == 4 && (string(b[:]) == "\xff\xfe\x00\x00" || string(b[:]) == "\x00\x00\xfe\xff"):
		return utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), "UTF-32", nil
	case mark == "\xff\xfe", n > 1 && b[0] != 0 && b[1] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), "UTF-16", nil
	case mark == "\xfe\xff", n > 1 && b[0] == 0:
		return unicode.UTF16(unicode.BigEndian, unicode.UseBOM), "UTF-16", nil
	case r.Encoding != "":
		named, err := htmlindex.Get(r.Encoding)
		if err != nil {
			return nil, "", problem.Invalid.Errorf("encoding %q is not known", r.Encoding).In("encoding").WithHint("try a name such as windows-1251 or shift_jis")
		}
		if named != unicode.UTF8 {
			return named, r.Encoding, nil
		}
	}

	s, err := survey(file)
	switch {
	case err != nil || s.badLine == 0:
		return unicode.UTF8BOM, "UTF-8", err
	case s.multibyte || s.longRun || r.Encoding != "":
		return nil, "", &Error{s.badLine, problem.Invalid.Errorf("this is neither UTF-8 nor, by its look, Windows-1252").
			WithHint("save the file as UTF-8, or name its code page with --encoding")}
	}
	return charmap.Windows1252, "Windows-1252", nil
}

// Findings are what tells UTF-8 from Windows-1252, and that from other code pages.
type findings struct {
	badLine int // the first that is not UTF-8
	// multibyte text beside bad bytes is a mixed file. A long run of bad bytes is
	// a word in another alphabet: Western words have few accents in a row.
	multibyte, longRun bool
}

func survey(file *io.SectionReader) (f findings, _ error) {
	text := bufio.NewReaderSize(io.NewSectionReader(file, 0, file.Size()), 64<<10)
	for line, run := 1, 0; ; {
		r, size, err := text.ReadRune()
		if errors.Is(err, io.EOF) {
			return f, nil
		} else if err != nil {
			return f, err
		}
		if r == utf8.RuneError && size == 1 {
			run++
			f.badLine, f.longRun = cmp.Or(f.badLine, line), f.longRun || run > 3
			continue
		}
		if run, f.multibyte = 0, f.multibyte || size > 1; r == '\n' {
			line++
		}
	}
}

// metered reports how much of a file has been read.
type metered struct {
	file     *io.SectionReader
	read     int64
	progress func(float64)
}

func (m *metered) Read(p []byte) (int, error) {
	n, err := m.file.Read(p)
	if m.read += int64(n); m.progress != nil {
		m.progress(float64(m.read) / float64(max(1, m.file.Size())))
	}
	return n, err
}
