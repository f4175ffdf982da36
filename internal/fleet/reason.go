package fleet

// A Reason is a cause of delay or failure, in a form that can be counted.
type Reason string

// Why an exchange did not bring an OK.
const (
	ReasonUnregistered      Reason = "unregistered"
	ReasonAddressNotAllowed Reason = "address_not_allowed"
	ReasonUnreachable       Reason = "unreachable"
	ReasonNoAnswer          Reason = "no_answer"
	ReasonBadAnswer         Reason = "bad_answer"
	ReasonReplayedAnswer    Reason = "replayed_answer"
	ReasonRejected          Reason = "device_rejected"
	ReasonFailure           Reason = "device_failure"
	// ReasonInterrupted means that the service stopped, or stalled, mid-exchange.
	ReasonInterrupted Reason = "interrupted"
)

// Why a job came to nothing otherwise.
const (
	ReasonNotSent            Reason = "not_sent"
	ReasonNotDownloaded      Reason = "not_downloaded"
	ReasonCertificateInvalid Reason = "certificate_invalid"
	ReasonCannotIssue        Reason = "cannot_issue"
	ReasonCancelled          Reason = "cancelled"
	ReasonRetired            Reason = "retired"
	ReasonKeyChanged         Reason = "key_changed"
)

// Absence reports whether the reason is only that the device was not there. It
// says nothing about what we sent, and a registration cures it.
func (r Reason) Absence() bool {
	switch r {
	case ReasonUnregistered, ReasonAddressNotAllowed, ReasonUnreachable, ReasonNoAnswer, ReasonInterrupted, ReasonNotSent:
		return true
	default:
		return false
	}
}

// With returns the reason and its detail as one line.
func (r Reason) With(detail string) string {
	if r == "" || detail == "" {
		return string(r) + detail
	}
	return string(r) + ": " + detail
}
