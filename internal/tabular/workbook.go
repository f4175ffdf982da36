package tabular

import (
	"archive/zip"
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strconv"
	"strings"

	"github.com/xuri/excelize/v2"

	"github.com/lamplighter-pki/lamplighter/internal/problem"
)

// A full worksheet of a million devices is within these.
const (
	maxWorkbook = 256 << 20
	maxUnpacked = 1 << 30
	// Parts other than worksheets and their strings are held in memory.
	maxOtherParts = 32 << 20
	// Real worksheets shrink about tenfold.
	maxRatio = 200
)

func (r Reader) readWorkbook(file *io.SectionReader, take func(Row) error) (string, error) {
	if err := checkArchive(file); err != nil {
		return "", err
	}
	book, err := excelize.OpenReader(io.NewSectionReader(file, 0, file.Size()), excelize.Options{UnzipSizeLimit: maxUnpacked, TmpDir: r.Scratch})
	if err != nil {
		return "", notWorkbook(err)
	}
	defer book.Close()

	found := ""
	for _, sheet := range book.GetSheetList() {
		if visible, _ := book.GetSheetVisible(sheet); !visible {
			continue
		}
		t := table{isHeader: r.IsHeader, take: take}
		if found != "" { // to pass over it would leave devices out unseen
			t.take = func(row Row) error {
				return faultAt(row.HeaderLine, "the sheets %q and %q both list devices; hide one, or save each as a file", found, sheet)
			}
		}
		if err := readSheet(book, sheet, &t); err == nil {
			found = cmp.Or(found, sheet)
		} else if !errors.Is(err, ErrNoHeader) {
			return "", err
		}
	}
	if found == "" {
		return "", &Error{1, ErrNoHeader}
	}
	return fmt.Sprintf("the sheet %q of a workbook", found), nil
}

func notWorkbook(err error) error { return faultAt(1, "this is not a readable XLSX workbook: %w", err) }

var (
	shownAsDate = regexp.MustCompile(`^(\d\d?|[A-Z][a-z]{2})[-/](\d\d?|[A-Z][a-z]{2})([-/]\d{2,4})?( |$)`)
	notDigit    = regexp.MustCompile(`\D`)
)

// meant takes a number's stored value, since a display format can round it, unless
// the format pads it with zeros. A number of more than 15 digits has lost some,
// and is given in the form that shows it.
func meant(stored, shown string) string {
	switch n, err := strconv.ParseFloat(stored, 64); {
	case err != nil || shown == stored:
		return stored
	case n >= 1e15:
		return strconv.FormatFloat(n, 'E', -1, 64)
	case strings.HasPrefix(shown, "0") && strings.TrimLeft(notDigit.ReplaceAllString(shown, ""), "0") == stored:
		return shown
	case shownAsDate.MatchString(shown):
		return Date
	}
	return stored
}

func readSheet(book *excelize.File, sheet string, t *table) error {
	stored, errStored := book.Rows(sheet)
	shown, errShown := book.Rows(sheet)
	if err := cmp.Or(errStored, errShown); err != nil {
		return notWorkbook(err)
	}
	defer stored.Close()
	defer shown.Close()
	for line := 1; stored.Next() && shown.Next(); line++ {
		cells, errStored := stored.Columns(excelize.Options{RawCellValue: true})
		texts, errShown := shown.Columns()
		if err := cmp.Or(errStored, errShown); err != nil {
			return notWorkbook(err)
		}
		for i := range min(len(cells), len(texts)) {
			cells[i] = meant(cells[i], texts[i])
		}
		if err := t.add(line, cells); err != nil {
			return err
		}
	}
	if err := stored.Error(); err != nil {
		return notWorkbook(err)
	}
	return t.end()
}

// checkArchive refuses a workbook that is small only while it is packed. The
// sizes can be believed, since package zip fails a part that outgrows its own.
func checkArchive(file *io.SectionReader) error {
	if file.Size() > maxWorkbook {
		return problem.TooLarge.Errorf("the workbook is over the limit of %d MiB", maxWorkbook>>20).WithHint("save it as CSV")
	}
	archive, err := zip.NewReader(file, file.Size())
	if err != nil {
		return notWorkbook(err)
	}
	var streamed, others uint64
	for _, part := range archive.File {
		size := min(part.UncompressedSize64, maxUnpacked+1)
		if name := strings.ToLower(part.Name); strings.HasPrefix(name, "xl/worksheets/sheet") || name == "xl/sharedstrings.xml" {
			streamed += size
		} else {
			others += size
		}
	}
	if streamed > min(maxUnpacked, maxOtherParts+maxRatio*uint64(file.Size())) || others > maxOtherParts {
		return problem.TooLarge.Errorf("the workbook unpacks to more than a list of devices could").WithHint("save it as CSV")
	}
	for _, part := range archive.File {
		if part.UncompressedSize64 > maxOtherParts {
			if err := checkValues(part); err != nil {
				return notWorkbook(err)
			}
		}
	}
	return nil
}

// checkValues makes sure that no one value of a large part could fill the memory.
func checkValues(part *zip.File) error {
	content, err := part.Open()
	if err != nil {
		return err
	}
	defer content.Close()
	for text := bufio.NewReaderSize(content, maxRowSize); ; {
		switch _, err := text.ReadSlice('<'); {
		case errors.Is(err, io.EOF):
			return nil
		case errors.Is(err, bufio.ErrBufferFull):
			return errLongValue
		case err != nil:
			return err
		}
	}
}
