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
	// ReasonPending means that a gateway has the request, and no answer yet.
	ReasonPending Reason = "gxf_pending"
	// ReasonGatewayDown means that the gateway could not be asked.
	ReasonGatewayDown Reason = "gxf_unreachable"
	// ReasonGatewayFault means that it will not take the request, now or later.
	ReasonGatewayFault Reason = "gxf_fault"
	// ReasonCannotSign means that the platform key, in its HSM, was away.
	ReasonCannotSign Reason = "cannot_sign"
	// ReasonInterrupted means that the service stopped, or stalled, mid-exchange.
	ReasonInterrupted Reason = "interrupted"
)

// Why a job came to nothing otherwise.
const (
	ReasonNotSent            Reason = "not_sent"
	ReasonNotDownloaded      Reason = "not_downloaded"
	ReasonNotInstalled       Reason = "not_installed"
	ReasonNotVerified        Reason = "not_verified"
	ReasonCertificateInvalid Reason = "certificate_invalid"
	ReasonCannotIssue        Reason = "cannot_issue"
	ReasonImageNotFound      Reason = "image_not_found"
	ReasonImageInvalid       Reason = "image_invalid"
	ReasonWrongVersion       Reason = "wrong_version"
	ReasonSilent             Reason = "silent_after_update"
	ReasonSuperseded         Reason = "superseded"
	ReasonCancelled          Reason = "cancelled"
	ReasonRevoked            Reason = "revoked"
	ReasonQuarantined        Reason = "quarantined"
	ReasonNotApplicable      Reason = "not_applicable"
	ReasonRetired            Reason = "retired"
	ReasonKeyChanged         Reason = "key_changed"
)

// Absence reports whether the reason is only that the device was not there. It
// says nothing about what we sent, and a registration cures it.
func (r Reason) Absence() bool {
	switch r {
	case ReasonUnregistered, ReasonAddressNotAllowed, ReasonUnreachable, ReasonNoAnswer, ReasonInterrupted, ReasonNotSent,
		ReasonPending, ReasonGatewayDown, ReasonCannotSign:
		return true
	default:
		return false
	}
}

// garbled reports whether something answered, and we cannot tell that it was the device.
func (r Reason) garbled() bool {
	return r == ReasonBadAnswer || r == ReasonReplayedAnswer || r == ReasonGatewayFault
}

// Refusal reports whether the device itself answered no.
func (r Reason) Refusal() bool { return r == ReasonFailure || r == ReasonRejected }

// With returns the reason and its detail as one line.
func (r Reason) With(detail string) string {
	if r == "" || detail == "" {
		return string(r) + detail
	}
	return string(r) + ": " + detail
}
