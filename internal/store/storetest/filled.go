package storetest

import (
	"fmt"
	"net/netip"
	"reflect"
	"time"
)

// Filled returns a T in which every field, at any depth, has a value of its own.
// A back end that forgets a field does not give it back.
func Filled[T any]() T {
	var value T
	n := 0
	fill(reflect.ValueOf(&value).Elem(), &n)
	return value
}

func fill(v reflect.Value, n *int) {
	*n++
	switch field := v.Addr().Interface().(type) {
	case *time.Time:
		*field = time.UnixMicro(1_900_000_000_000_000 + int64(*n)).UTC()
		return
	case *netip.Addr:
		*field = netip.AddrFrom4([4]byte{10, 0, 0, byte(*n)})
		return
	}
	switch kind := v.Kind(); {
	case kind == reflect.String:
		v.SetString(fmt.Sprint("text-", *n))
	case kind == reflect.Bool:
		v.SetBool(true)
	case v.CanInt():
		v.SetInt(-int64(*n))
	case v.CanUint():
		v.SetUint(uint64(1 + *n%200))
	case kind == reflect.Pointer:
		v.Set(reflect.New(v.Type().Elem()))
		fill(v.Elem(), n)
	case kind == reflect.Slice, kind == reflect.Array:
		if kind == reflect.Slice {
			v.Set(reflect.MakeSlice(v.Type(), 2, 2))
		}
		for i := range v.Len() {
			fill(v.Index(i), n)
		}
	case kind == reflect.Struct:
		for _, field := range v.Fields() {
			fill(field, n)
		}
	default:
		panic(fmt.Sprint("cannot fill a ", v.Type()))
	}
}
