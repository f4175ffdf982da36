// Package record is the stored form of devices, jobs and the rest, in every back end.
package record

import (
	"net/netip"
	"slices"
	"sync"
	"time"

	"google.golang.org/protobuf/encoding/protowire"
)

// A codec writes or reads a record in protobuf's wire format. One function for
// each type lists its fields by number, and serves both directions, so the two
// cannot disagree. Go's names are not stored and may change; numbers may not.
//
// Fields stand in rising order and zero values are left out, so equal values
// have equal bytes, and a record from before a field was added reads as zero.
type codec struct {
	reading bool
	data    []byte // written so far, or the whole record to read
	// text is data as one string, of which all the record's strings are parts.
	text string
	// The fields up to end are being read. The next has this tag, or zero if there is
	// none, and its value starts at at. Most fields are absent, and cost one comparison.
	at, end int
	tag     uint64
	damaged bool
}

// A Form lists the fields of a T.
type Form[T any] func(*codec, *T)

type number = protowire.Number

// Encode returns the stored form of value.
func (describe Form[T]) Encode(value *T) []byte {
	return describe.Append(make([]byte, 0, 64), value)
}

// Append adds the stored form of value to data.
func (describe Form[T]) Append(data []byte, value *T) []byte {
	c := codecs.Get().(*codec)
	defer c.release()
	c.data = data
	describe(c, value)
	return Seal(c.data, len(data))
}

// Decode fills a zero value. It keeps no reference to data.
func (describe Form[T]) Decode(data []byte, value *T) error {
	data, err := Unseal(data)
	if err != nil {
		return err
	}
	c := codecs.Get().(*codec)
	defer c.release()
	*c = codec{reading: true, data: data, text: string(data), end: len(data)}
	c.skip(0)
	describe(c, value)
	if c.damaged || c.tag != 0 {
		return errDamaged
	}
	return nil
}

var codecs = sync.Pool{New: func() any { return new(codec) }}

func (c *codec) release() {
	*c = codec{}
	codecs.Put(c)
}

// next reports whether field n is the next to be read.
func (c *codec) next(n number, kind protowire.Type) bool {
	return c.tag == protowire.EncodeTag(n, kind)
}

// skip passes a value of this size, which is negative if it is malformed, and the tag after it.
func (c *codec) skip(size int) {
	if c.tag = 0; size < 0 {
		c.damaged = true
	} else if c.at += size; c.at < c.end && !c.damaged {
		c.tag, size = protowire.ConsumeVarint(c.data[c.at:c.end])
		c.at, c.damaged = c.at+max(0, size), c.tag == 0
	}
}

// content returns where the bytes of the next field are, and passes them.
func (c *codec) content() (start, end int) {
	content, size := protowire.ConsumeBytes(c.data[c.at:c.end])
	end = c.at + max(0, size)
	c.skip(size)
	return end - len(content), end
}

func integer[T ~int | ~int32 | ~int64 | ~uint8 | ~uint16 | ~uint32 | ~uint64](c *codec, n number, field *T) {
	if !c.reading && *field != 0 {
		c.data = protowire.AppendVarint(protowire.AppendTag(c.data, n, protowire.VarintType), uint64(*field))
	} else if c.next(n, protowire.VarintType) {
		value, size := protowire.ConsumeVarint(c.data[c.at:c.end])
		*field = T(value)
		c.skip(size)
	}
}

func text[T ~string](c *codec, n number, field *T) {
	if !c.reading && *field != "" {
		c.data = protowire.AppendString(protowire.AppendTag(c.data, n, protowire.BytesType), string(*field))
	} else if c.next(n, protowire.BytesType) {
		start, end := c.content()
		*field = T(c.text[start:end])
	}
}

func blob(c *codec, n number, field *[]byte) {
	if !c.reading && len(*field) > 0 {
		c.data = protowire.AppendBytes(protowire.AppendTag(c.data, n, protowire.BytesType), *field)
	} else if c.next(n, protowire.BytesType) {
		start, end := c.content()
		*field = slices.Clone(c.data[start:end])
	}
}

// array is a blob of a fixed size.
func array(c *codec, n number, field []byte) {
	if !c.reading {
		blob(c, n, &field)
	} else if c.next(n, protowire.BytesType) {
		start, end := c.content()
		copy(field, c.data[start:end])
	}
}

func flag(c *codec, n number, field *bool) {
	value := protowire.EncodeBool(*field)
	if integer(c, n, &value); c.reading {
		*field = value != 0
	}
}

// instant counts microseconds from Go's zero time, so that this is left out
// while 1970, a common start for a device's certificate, is not.
func instant(c *codec, n number, field *time.Time) {
	const zero = -62135596800 * 1e6
	value := field.UnixMicro() - zero
	if integer(c, n, &value); c.reading && value != 0 {
		*field = time.UnixMicro(value + zero).UTC()
	}
}

func ip(c *codec, n number, field *netip.Addr) {
	value := field.AsSlice()
	if blob(c, n, &value); c.reading {
		*field, _ = netip.AddrFromSlice(value)
	}
}

// part is a field with fields of its own.
func part[T any](c *codec, n number, field *T, describe Form[T]) {
	if !c.reading {
		c.data = protowire.AppendTag(c.data, n, protowire.BytesType)
		c.data = append(c.data, 0) // room for the length, which seldom needs more
		start := len(c.data)
		describe(c, field)
		var length [4]byte
		c.data = slices.Replace(c.data, start-1, start, protowire.AppendVarint(length[:0], uint64(len(c.data)-start))...)
	} else if c.next(n, protowire.BytesType) {
		start, end := c.content()
		at, outerEnd, tag := c.at, c.end, c.tag
		c.at, c.end = start, end
		c.skip(0)
		describe(c, field)
		c.at, c.end, c.tag, c.damaged = at, outerEnd, tag, c.damaged || c.tag != 0
	}
}

func optional[T any](c *codec, n number, field **T, describe Form[T]) {
	if c.next(n, protowire.BytesType) {
		*field = new(T)
	}
	if *field != nil {
		part(c, n, *field, describe)
	}
}

func repeated[T any](c *codec, n number, field *[]T, describe Form[T]) {
	for i := 0; ; i++ {
		if c.next(n, protowire.BytesType) {
			var zero T
			*field = append(*field, zero)
		}
		if i == len(*field) {
			return
		}
		part(c, n, &(*field)[i], describe)
	}
}

func texts[T ~string](c *codec, n number, field *[]T) {
	repeated(c, n, field, func(c *codec, item *T) { text(c, 1, item) })
}
