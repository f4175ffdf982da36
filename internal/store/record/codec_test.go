package record

import (
	"reflect"
	"slices"
	"testing"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/store/storetest"
	"github.com/lamplighter-pki/lamplighter/internal/testkit"
)

// survives fails for a field that was added to a type but not to records.go.
func survives[T any](t *testing.T, describe Form[T]) {
	t.Helper()
	for _, want := range []T{*new(T), storetest.Filled[T]()} {
		var got T
		if err := describe.Decode(describe.Encode(&want), &got); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("error %v\n got %+v\nwant %+v", err, got, want)
		}
	}
}

func TestEveryFieldIsStored(t *testing.T) {
	survives(t, Device)
	survives(t, Job)
	survives(t, Certificate)
	survives(t, Event)
	survives(t, Revoked)
	survives(t, CRL)
	survives(t, Lane)
}

func TestEveryFlippedBitIsNoticed(t *testing.T) {
	stored := Device.Encode(new(storetest.Filled[fleet.Device]()))
	for bit := range 8 * len(stored) {
		damaged := slices.Clone(stored)
		damaged[bit/8] ^= 1 << (bit % 8)
		testkit.ErrorSays(t, Device.Decode(damaged, new(fleet.Device)), "damaged")
	}
}

func FuzzDecodeDevice(f *testing.F) {
	whole := testkit.Must(Unseal(Device.Encode(new(storetest.Filled[fleet.Device]()))))
	f.Add(whole)
	f.Add(whole[:len(whole)/2])
	f.Fuzz(func(t *testing.T, data []byte) {
		var first, second fleet.Device
		if Device.Decode(Seal(slices.Clip(data), 0), &first) != nil {
			return
		}
		if err := Device.Decode(Device.Encode(&first), &second); err != nil || first.ID != second.ID {
			t.Errorf("what was read does not survive being written: %v", err)
		}
	})
}
