package gxf

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"mime"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/ianaindex"
	"golang.org/x/text/encoding/unicode"
)

// Real messages are a kilobyte long and five elements deep.
const (
	maxBody     = 1 << 20
	maxDepth    = 32
	maxElements = 1000
)

// An element is a node of a small XML document. It has text or children.
type element struct {
	name       xml.Name
	attributes []xml.Attr
	text       string
	children   []*element
}

func leaf(name xml.Name, text string) *element { return &element{name: name, text: text} }

func parent(name xml.Name, children ...*element) *element {
	return &element{name: name, children: children}
}

func (e *element) add(children ...*element) { e.children = append(e.children, children...) }

// all returns the children with this name. A nil element has none.
func (e *element) all(name xml.Name) (found []*element) {
	if e != nil {
		for _, c := range e.children {
			if c.name == name {
				found = append(found, c)
			}
		}
	}
	return found
}

// child returns the first child with this name, or nil.
func (e *element) child(name xml.Name) *element {
	if found := e.all(name); len(found) > 0 {
		return found[0]
	}
	return nil
}

// value returns the trimmed text of a child, or nothing.
func (e *element) value(name xml.Name) string {
	if c := e.child(name); c != nil {
		return strings.TrimSpace(c.text)
	}
	return ""
}

// parse reads a whole document, within the limits, in the encoding that it or
// its Content-Type names.
func parse(r io.Reader, contentType string) (*element, error) {
	data, err := io.ReadAll(io.LimitReader(r, maxBody+1))
	if err != nil {
		return nil, err
	}
	if len(data) > maxBody {
		return nil, errors.New("the message is over the limit of 1 MB")
	}
	if data, err = toUTF8(data, contentType); err != nil {
		return nil, err
	}
	decoder := xml.NewDecoder(bytes.NewReader(data))
	decoder.CharsetReader = func(_ string, decoded io.Reader) (io.Reader, error) { return decoded, nil }

	document := &element{}
	open, texts := []*element{document}, [][]byte{nil}
	for count := 0; ; {
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, err
		}
		top := len(open) - 1
		switch t := token.(type) {
		case xml.Directive:
			return nil, errors.New("a SOAP message cannot have a DTD")
		case xml.CharData:
			texts[top] = append(texts[top], t...)
		case xml.EndElement:
			open[top].text = string(texts[top])
			open, texts = open[:top], texts[:top]
		case xml.StartElement:
			if count++; top == maxDepth || count > maxElements {
				return nil, fmt.Errorf("the message is more than %d elements deep, or has more than %d", maxDepth, maxElements)
			}
			e := &element{name: t.Name, attributes: t.Attr}
			open[top].add(e)
			open, texts = append(open, e), append(texts, nil)
		}
	}
	if len(document.children) != 1 || len(bytes.TrimSpace(texts[0])) > 0 {
		return nil, errors.New("the message is not one XML document")
	}
	return document.children[0], nil
}

var declaredEncoding = regexp.MustCompile(`^\s*<\?xml[^>]*encoding\s*=\s*["']([^"']+)`)

// toUTF8 believes the bytes first, then the document's declaration, then the
// header, which many clients set without looking.
func toUTF8(data []byte, contentType string) ([]byte, error) {
	var from encoding.Encoding
	switch start := string(data[:min(2, len(data))]); start {
	case "\xef\xbb":
		from = unicode.UTF8BOM
	case "\xff\xfe", "<\x00":
		from = unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	case "\xfe\xff", "\x00<":
		from = unicode.UTF16(unicode.BigEndian, unicode.UseBOM)
	default:
		_, parameters, _ := mime.ParseMediaType(contentType)
		name := strings.ToUpper(parameters["charset"])
		if declared := declaredEncoding.FindSubmatch(data); declared != nil {
			name = strings.ToUpper(string(declared[1]))
		}
		// A label of UTF-16 on bytes that are not is a common slip of .NET programs.
		if name == "" || strings.HasPrefix(name, "UTF") {
			return data, nil
		}
		if from, _ = ianaindex.IANA.Encoding(name); from == nil {
			return nil, fmt.Errorf("the encoding %q is not known", name)
		}
	}
	return from.NewDecoder().Bytes(data)
}

// envelope writes a SOAP message, with the prefixes that GXF uses.
func envelope(header []*element, body *element) []byte {
	var out bytes.Buffer
	out.WriteString(xml.Header)
	parent(soap("Envelope"), parent(soap("Header"), header...), parent(soap("Body"), body)).write(&out, nil)
	return out.Bytes()
}

func (e *element) write(out *bytes.Buffer, declared []string) {
	prefix := "ns2"
	switch e.name.Space {
	case soapSpace:
		prefix = "SOAP-ENV"
	case commonSpace:
		prefix = "ns3"
	}
	tag := prefix + ":" + e.name.Local
	switch {
	case e.name.Space == "":
		tag = e.name.Local
		fmt.Fprintf(out, "<%s>", tag)
	case slices.Contains(declared, e.name.Space):
		fmt.Fprintf(out, "<%s>", tag)
	default:
		fmt.Fprintf(out, `<%s xmlns:%s="%s">`, tag, prefix, e.name.Space)
		declared = append(slices.Clip(declared), e.name.Space)
	}
	_ = xml.EscapeText(out, []byte(e.text)) // a buffer does not fail
	for _, c := range e.children {
		c.write(out, declared)
	}
	fmt.Fprintf(out, "</%s>", tag)
}

// open returns the header, which may be nil, and the one element of the body.
func open(r io.Reader, contentType string) (header, body *element, err error) {
	root, err := parse(r, contentType)
	if err != nil {
		return nil, nil, err
	}
	bodies := root.all(soap("Body"))
	if root.name != soap("Envelope") || len(bodies) != 1 || len(bodies[0].children) != 1 || len(root.all(soap("Header"))) > 1 {
		return nil, nil, errors.New("the message is not a SOAP 1.1 envelope with one element in its body")
	}
	return root.child(soap("Header")), bodies[0].children[0], nil
}
