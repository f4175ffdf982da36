// Package record is the stored form of devices, jobs and the rest, in every back end.
package record

import (
	"errors"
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
	data    []byte // written so far, or left to read
	// text is data as one string, of which all the record's strings are parts.
	text    string
	damaged bool
}

// A Form lists the fields of a T.
type Form[T any] func(*codec, *T)

type number = protowire.Number

var errDamaged = errors.New("the stored record is missing or damaged")

// Encode returns the stored form of value.
func (describe Form[T]) Encode(value *T) []byte {
	c := writers.Get().(*codec)
	defer writers.Put(c)
	c.data = c.data[:0]
	describe(c, value)
	return append(make([]byte, 0, len(c.data)), c.data...)
}

var writers = sync.Pool{New: func() any { return new(codec) }}

// Decode fills a zero value. It keeps no reference to data.
func (describe Form[T]) Decode(data []byte, value *T) error {
	c := codec{reading: true, data: data, text: string(data)}
	describe(&c, value)
	if data == nil || c.damaged || len(c.data) > 0 {
		return errDamaged
	}
	return nil
}

// next consumes the tag of field n, if that is what comes next.
func (c *codec) next(n number, kind protowire.Type) bool {
	tag, size := protowire.ConsumeVarint(c.data)
	if size < 0 || tag != protowire.EncodeTag(n, kind) {
		return false
	}
	return c.skip(size)
}

func (c *codec) skip(size int) bool {
	if size < 0 {
		c.damaged, size = true, len(c.data)
	}
	c.data, c.text = c.data[size:], c.text[size:]
	return !c.damaged
}

// nested consumes field n, and returns a codec that reads its content.
func (c *codec) nested(n number) (codec, bool) {
	if !c.next(n, protowire.BytesType) {
		return codec{}, false
	}
	content, size := protowire.ConsumeBytes(c.data)
	whole := c.text
	if !c.skip(size) {
		return codec{}, false
	}
	return codec{reading: true, data: content, text: whole[size-len(content) : size]}, true
}

func integer[T ~int | ~int32 | ~int64 | ~uint8 | ~uint16 | ~uint32 | ~uint64](c *codec, n number, field *T) {
	if !c.reading && *field != 0 {
		c.data = protowire.AppendVarint(protowire.AppendTag(c.data, n, protowire.VarintType), uint64(*field))
	} else if c.reading && c.next(n, protowire.VarintType) {
		value, size := protowire.ConsumeVarint(c.data)
		*field = T(value)
		c.skip(size)
	}
}

func text[T ~string](c *codec, n number, field *T) {
	if !c.reading && *field != "" {
		c.data = protowire.AppendString(protowire.AppendTag(c.data, n, protowire.BytesType), string(*field))
	} else if c.reading {
		if content, ok := c.nested(n); ok {
			*field = T(content.text)
		}
	}
}

func blob(c *codec, n number, field *[]byte) {
	if !c.reading && len(*field) > 0 {
		c.data = protowire.AppendBytes(protowire.AppendTag(c.data, n, protowire.BytesType), *field)
	} else if c.reading {
		if content, ok := c.nested(n); ok {
			*field = slices.Clone(content.data)
		}
	}
}

// array is a blob of a fixed size.
func array(c *codec, n number, field []byte) {
	value := field
	if blob(c, n, &value); c.reading {
		copy(field, value)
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
		start := len(c.data)
		describe(c, field)
		var length [4]byte
		c.data = slices.Insert(c.data, start, protowire.AppendVarint(length[:0], uint64(len(c.data)-start))...)
	} else if content, ok := c.nested(n); ok {
		rest := *c
		*c = content
		describe(c, field)
		rest.damaged = c.damaged || len(c.data) > 0
		*c = rest
	}
}

// has reports whether field n is next to be read.
func (c *codec) has(n number) bool {
	tag, size := protowire.ConsumeVarint(c.data)
	return c.reading && size > 0 && tag == protowire.EncodeTag(n, protowire.BytesType)
}

func optional[T any](c *codec, n number, field **T, describe Form[T]) {
	if c.has(n) {
		*field = new(T)
	}
	if *field != nil {
		part(c, n, *field, describe)
	}
}

func repeated[T any](c *codec, n number, field *[]T, describe Form[T]) {
	for i := 0; ; i++ {
		if c.has(n) {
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
