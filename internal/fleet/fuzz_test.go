package fleet

import (
	"strings"
	"testing"
	"unicode"
)

func FuzzNames(f *testing.F) {
	for _, seed := range []string{"0x0A:ff", "[::1]:12122", "pole.example", "a\x00b", "-1"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if serial, err := ParseSerial(text); err == nil && SerialOf(serial.Number()) != serial {
			t.Errorf("the serial %q does not come back", serial)
		}
		if address, err := ParseAddress(text); err == nil && address.Port != 0 {
			if again, err := ParseAddress(address.String()); err != nil || again.Host != address.Host {
				t.Errorf("the address %q does not come back: %v", address, err)
			}
		}
		if id, err := ParseDeviceID(text); err == nil && strings.ContainsFunc(string(id), unicode.IsControl) {
			t.Errorf("a control character of %q got through", text)
		}
	})
}
