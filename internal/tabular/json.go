package tabular

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"regexp"
	"slices"
	"strings"
)

// looksLikeJSON is not met by a title such as "[Draft] fleet".
var looksLikeJSON = regexp.MustCompile(`^(\[\s*[{\]]|\{\s*")`)

// wrappers are the keys under which an object may hold the array.
var wrappers = map[string]bool{"devices": true, "items": true, "data": true, "rows": true}

// readJSON reads an array of objects, an object that wraps one, or one object
// after another.
func (r Reader) readJSON(text io.Reader, take func(Row) error) error {
	source := &lineCounter{from: text}
	j := jsonReader{Decoder: json.NewDecoder(source), source: source, isRow: r.IsHeader, take: take}
	for {
		token, err := j.Token()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err == nil {
			err = j.value(token, 0)
		}
		if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
			return faultAt(j.line(), "the JSON is cut off")
		} else if _, bad := errors.AsType[*json.SyntaxError](err); bad || errors.Is(err, errLongValue) {
			return faultAt(j.line(), "this is not valid JSON: %w", err)
		} else if err != nil {
			return err
		}
	}
}

type jsonReader struct {
	*json.Decoder
	source *lineCounter
	isRow  func(names []string) bool
	take   func(Row) error
}

func (j jsonReader) line() int { return j.source.lineAt(j.InputOffset()) }

// value reads the rest of an array or object whose first token has been read.
func (j jsonReader) value(opening json.Token, depth int) error {
	if opening == json.Delim('{') {
		return j.object(depth)
	}
	if opening != json.Delim('[') || depth > 1 {
		return faultAt(j.line(), "expected an object for each device")
	}
	for j.More() {
		token, err := j.Token()
		if err == nil {
			err = j.value(token, 2)
		}
		if err != nil {
			return err
		}
	}
	_, err := j.Token()
	return err
}

func (j jsonReader) object(depth int) error {
	row, wraps := Row{Line: j.line()}, false
	row.HeaderLine = row.Line
	for j.More() {
		key, err := j.Token()
		if err != nil {
			return err
		}
		name, _ := key.(string)
		if depth == 0 && wrappers[strings.ToLower(name)] && !j.isRow(append(slices.Clip(row.Names), name)) {
			opening, err := j.Token()
			if wraps = true; err == nil {
				err = j.value(opening, 1)
			}
			if err != nil {
				return err
			}
			continue
		}
		var raw json.RawMessage
		if err := j.Decode(&raw); err != nil {
			return err
		}
		if row.Names, row.Cells = append(row.Names, name), append(row.Cells, textOf(raw)); len(row.Names) > maxFields {
			return faultAt(row.Line, "the object has more than %d fields", maxFields)
		}
	}
	if _, err := j.Token(); err != nil || wraps && !j.isRow(row.Names) {
		return err
	}
	return j.take(row)
}

const maxFields = 1000

// textOf keeps a number as it is written, and joins a list.
func textOf(raw json.RawMessage) (text string) {
	switch raw[0] {
	case '"':
		_ = json.Unmarshal(raw, &text) // the decoder has checked it
	case '[':
		var items []json.RawMessage
		_ = json.Unmarshal(raw, &items)
		parts := make([]string, len(items))
		for i, item := range items {
			if item[0] != '[' {
				parts[i] = textOf(item)
			}
		}
		text = strings.Join(parts, ",")
	case '{':
		text = Object
	case 'n':
	default:
		text = string(raw)
	}
	return strings.TrimSpace(text)
}

var errLongValue = errors.New("a value is too long")

// A lineCounter keeps what the decoder has read ahead, to turn its offsets into
// lines. It thereby also sees when one value grows without bound.
type lineCounter struct {
	from   io.Reader
	ahead  []byte
	offset int64
	lines  int
}

func (c *lineCounter) Read(p []byte) (int, error) {
	if len(c.ahead) > 4*maxRowSize {
		return 0, errLongValue
	}
	n, err := c.from.Read(p[:min(len(p), maxRowSize)])
	c.ahead = append(c.ahead, p[:n]...)
	return n, err
}

func (c *lineCounter) lineAt(offset int64) int {
	passed := c.ahead[:offset-c.offset]
	c.lines, c.ahead, c.offset = c.lines+bytes.Count(passed, []byte("\n")), c.ahead[len(passed):], offset
	return c.lines + 1
}
