package gxf

import (
	"cmp"
	"encoding/xml"
	"errors"
	"fmt"
	"strconv"

	"github.com/lamplighter-pki/lamplighter/internal/firmware"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
)

// A code is the number of a functional fault. A technical fault has none.
type code int

const (
	unknownDevice      code = 201
	unregisteredDevice code = 202
	inactiveDevice     code = 207
	unauthorized       code = 301
	validationError    code = 401
	unknownFirmware    code = 701
)

var codeNames = map[code]string{
	unknownDevice: "UNKNOWN_DEVICE", unregisteredDevice: "UNREGISTERED_DEVICE", inactiveDevice: "INACTIVE_DEVICE",
	unauthorized: "UNAUTHORIZED", validationError: "VALIDATION_ERROR", unknownFirmware: "UNKNOWN_FIRMWARE",
}

// The messages by which GXF's clients know a device's refusal.
const (
	reportsFailure  = "Device reports failure"
	reportsRejected = "Device reports rejected"
)

// A fault is a SOAP fault with GXF's detail.
type fault struct {
	code            code
	message, reason string
	// bare is a fault without the detail: a mishap in GXF, not word of the device.
	bare bool
}

func (f *fault) Error() string {
	text := f.message
	if f.code != 0 {
		text = fmt.Sprint(int(f.code), " ", text)
	}
	if f.reason != "" && f.reason != f.message {
		text += ": " + f.reason
	}
	return text
}

func (c code) faultf(format string, args ...any) *fault {
	return &fault{code: c, message: codeNames[c], reason: fmt.Sprintf(format, args...)}
}

// faultOf translates a use case's error. It returns nil for one that is ours.
func faultOf(err error) *fault {
	if f, ok := errors.AsType[*fault](err); ok {
		return f
	}
	if errors.Is(err, firmware.ErrUnknownImage) {
		return unknownFirmware.faultf("%s", err)
	}
	switch kind, _ := errors.AsType[problem.Kind](err); kind {
	case problem.NotFound:
		return unknownDevice.faultf("%s", err)
	case problem.Unauthenticated, problem.Forbidden, problem.Throttled:
		return unauthorized.faultf("%s", err)
	case problem.Invalid, problem.Conflict, problem.TooLarge:
		return validationError.faultf("%s", err)
	case "":
		return nil
	default:
		return &fault{message: "Service unavailable", reason: err.Error()}
	}
}

func plain(local string) xml.Name { return xml.Name{Local: local} }

func (f *fault) element() *element {
	detail := parent(common("TechnicalFault"))
	exception := "TechnicalException"
	if f.code != 0 {
		detail, exception = parent(common("FunctionalFault"), leaf(common("Code"), strconv.Itoa(int(f.code)))), "FunctionalException"
	}
	detail.add(leaf(common("Message"), f.message), leaf(common("Component"), "WS_CORE"),
		leaf(common("InnerException"), exception), leaf(common("InnerMessage"), cmp.Or(f.reason, f.message)))
	return parent(soap("Fault"), leaf(plain("faultcode"), "SOAP-ENV:Server"), leaf(plain("faultstring"), f.message), parent(plain("detail"), detail))
}

// faultIn returns the fault that a body is, or nil.
func faultIn(body *element) *fault {
	if body.name != soap("Fault") {
		return nil
	}
	details := body.child(plain("detail"))
	detail := cmp.Or(details.child(common("FunctionalFault")), details.child(common("TechnicalFault")))
	number, _ := strconv.Atoi(detail.value(common("Code")))
	return &fault{
		bare:    detail == nil,
		code:    code(number),
		message: cmp.Or(detail.value(common("Message")), body.value(plain("faultstring"))),
		reason:  detail.value(common("InnerMessage")),
	}
}
