package gxf

import (
	"bytes"
	"testing"
)

func FuzzOpen(f *testing.F) {
	f.Add(envelope(nil, validationError.faultf("a <b> & c").element()), "text/xml")
	f.Add([]byte("\xff\xfe<\x00a\x00/\x00>\x00"), "text/xml; charset=latin1")
	f.Fuzz(func(t *testing.T, data []byte, contentType string) {
		if _, body, err := open(bytes.NewReader(data), contentType); err == nil {
			_ = faultIn(body)
		}
		// Whatever a caller sent, a fault that repeats it is still a message.
		_, body, err := open(bytes.NewReader(envelope(nil, validationError.faultf("%.900s", data).element())), "")
		if err != nil || faultIn(body).code != validationError {
			t.Fatalf("the fault does not read back: %v", err)
		}
	})
}
