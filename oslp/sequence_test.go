package oslp

import (
	"errors"
	"flag"
	"os"
	"testing"

	"pgregory.net/rapid"
)

// TestMain seeds the property tests. -rapid.seed still chooses another seed.
func TestMain(m *testing.M) {
	if err := flag.Set("rapid.seed", "1"); err != nil {
		panic(err)
	}
	os.Exit(m.Run())
}

var nearTheWrap = rapid.OneOf(rapid.Uint16(), rapid.Uint16Min(65520), rapid.Uint16Max(15))

// says is the receipt of a message: the same number and content sign the same bytes.
func says(sequence uint16, content int) Receipt {
	return Receipt{Sequence: sequence, Digest: Digest(content)<<16 | Digest(sequence)}
}

func TestWindowAdmitsSixEitherSide(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		w := Window{Sequence: nearTheWrap.Draw(t, "s")}
		for offset := -32768; offset < 32768; offset++ {
			err := w.Check(says(uint16((int(w.Sequence)+1+offset+65536)%65536), 0))
			if inside := -6 <= offset && offset <= 6; (err == nil) != inside {
				t.Fatalf("offset %d: %v", offset, err)
			}
		}
	})
}

func TestNothingIsAcceptedTwice(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		w := Window{Sequence: nearTheWrap.Draw(t, "s")}
		device := w.Sequence
		var recorded []Receipt
		for range 200 {
			// The device counts on, some messages are lost, and at most two share a number.
			device += rapid.Uint16Range(1, WindowSize).Draw(t, "step")
			for content := range rapid.IntRange(1, 2).Draw(t, "messages") {
				r := says(device, content)
				if err := w.Check(r); err != nil {
					t.Fatalf("fresh message refused: %v", err)
				}
				w = w.Accept(r)
				recorded = append(recorded, r)
			}
			for _, r := range recorded {
				if w.Check(r) == nil {
					t.Fatalf("%+v would be accepted again at %d", r, w.Sequence)
				}
			}
		}
		if len(w.Seen) > remembered {
			t.Fatalf("remembers %d messages", len(w.Seen))
		}
	})
}

func TestHonestDeviceGetsPastItsOwnRepeats(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		w := Window{Sequence: nearTheWrap.Draw(t, "s")}
		for range 20 {
			w = w.Accept(says(w.Sequence+1, 0))
		}
		// A late event report sets the number back onto answers already given.
		back := rapid.Uint16Range(1, WindowSize-1).Draw(t, "back")
		w = w.Accept(says(w.Sequence-back, 1))
		for range back {
			if err := w.Check(says(w.Sequence+1, 0)); !errors.Is(err, ErrReplayed) {
				t.Fatalf("got %v, want a replay", err)
			}
			w = w.Skip()
		}
		if err := w.Check(says(w.Sequence+1, 0)); err != nil {
			t.Fatalf("still stuck: %v", err)
		}
	})
}

func TestAcceptLeavesTheOldWindowAlone(t *testing.T) {
	w := Window{Seen: make([]Digest, 1, 8)}
	first := w.Accept(says(1, 1))
	w.Accept(says(1, 2))
	if !errors.Is(first.Check(says(1, 1)), ErrReplayed) {
		t.Error("two windows share their memory")
	}
}
