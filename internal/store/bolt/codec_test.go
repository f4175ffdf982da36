package bolt

import (
	"reflect"
	"testing"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/store/storetest"
)

// survives fails for a field that was added to a type but not to records.go.
func survives[T any](t *testing.T, describe fields[T]) {
	t.Helper()
	for _, want := range []T{*new(T), storetest.Filled[T]()} {
		var got T
		if err := decode(encode(&want, describe), &got, describe); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("error %v\n got %+v\nwant %+v", err, got, want)
		}
	}
}

func TestEveryFieldIsStored(t *testing.T) {
	survives(t, deviceFields)
	survives(t, jobFields)
	survives(t, certificateFields)
	survives(t, eventFields)
	survives(t, revokedFields)
	survives(t, crlFields)
	survives(t, laneFields)
}

func FuzzDecodeDevice(f *testing.F) {
	whole := encode(new(storetest.Filled[fleet.Device]()), deviceFields)
	f.Add(whole)
	f.Add(whole[:len(whole)/2])
	f.Fuzz(func(t *testing.T, data []byte) {
		var first, second fleet.Device
		if decode(data, &first, deviceFields) != nil {
			return
		}
		if err := decode(encode(&first, deviceFields), &second, deviceFields); err != nil || first.ID != second.ID {
			t.Errorf("what was read does not survive being written: %v", err)
		}
	})
}
