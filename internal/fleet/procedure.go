package fleet

import (
	"cmp"
	"maps"
	"slices"

	"github.com/lamplighter-pki/lamplighter/internal/problem"
	"github.com/lamplighter-pki/lamplighter/oslp"
)

// A Kind is what a job sets out to do.
type Kind string

// The kinds of job.
const (
	// KindCertificate is a rotation: it delivers a certificate that we issued.
	KindCertificate Kind = "certificate"
	// KindCertificateURL passes on where someone else has put a certificate.
	KindCertificateURL  Kind = "certificate-url"
	KindFirmwareUpdate  Kind = "firmware-update"
	KindFirmwareSwitch  Kind = "firmware-switch"
	KindFirmwareVersion Kind = "firmware-version"
	// KindTrustBundle delivers our roots, as a CA file.
	KindTrustBundle Kind = "trust-bundle"
	KindPlatformKey Kind = "platform-key"
	// KindProbe looks at the certificate that a device serves.
	KindProbe Kind = "probe"
)

// changesFirmware reports whether the kind is an update or a switch.
func (k Kind) changesFirmware() bool { return k == KindFirmwareUpdate || k == KindFirmwareSwitch }

// An Operation is a request that a transport can carry. The names are GXF's.
type Operation string

// The operations.
const (
	UpdateCertificate  Operation = "UpdateDeviceSslCertification"
	UpdateFirmware     Operation = "UpdateFirmware"
	SwitchFirmware     Operation = "SwitchFirmware"
	GetFirmwareVersion Operation = "GetFirmwareVersion"
	SetPlatformKey     Operation = "SetDeviceVerificationKey"
	// TLSHandshake is ours, and goes to the device itself whatever its transport.
	TLSHandshake Operation = "TLSHandshake"
)

// reads reports whether the operation only looks, and changes nothing on the device.
func (o Operation) reads() bool { return o == GetFirmwareVersion || o == TLSHandshake }

// A procedure holds the rules that differ between kinds of job. Leases, retries
// and deadlines are the same for all, and are in dispatch.go.
type procedure interface {
	// operation says what the job asks of the device next.
	operation(j *Job) Operation
	// accepted follows each OK. It schedules any further exchange.
	accepted(d *Dossier, j *Job, a Answer, t Timing)
	// lapsed says why a job that had its OK failed to get proof in time.
	lapsed(j *Job) (Reason, string)
	// registered tells an open job that its device has registered.
	registered(d *Dossier, j *Job)
	// observed shows a live job an event, and reports whether that settles what
	// the event was about.
	observed(d *Dossier, j *Job, e Event) bool
	// ended follows the job's end, whichever it was.
	ended(d *Dossier, j *Job)
}

var procedures = map[Kind]procedure{
	KindCertificate:     rotation{},
	KindCertificateURL:  certificateURL{},
	KindFirmwareUpdate:  firmwareChange{UpdateFirmware},
	KindFirmwareSwitch:  firmwareChange{SwitchFirmware},
	KindFirmwareVersion: versionRead{},
	KindTrustBundle:     bundleDelivery{},
	KindPlatformKey:     keyChange{},
	KindProbe:           probe{},
}

func (k Kind) procedure() procedure { return procedures[k] }

// Kinds lists every kind of job.
func Kinds() []Kind { return slices.Sorted(maps.Keys(procedures)) }

// Operation returns the request with which a job of this kind begins.
func (k Kind) Operation() Operation { return k.procedure().operation(&Job{State: Queued}) }

// single is most of the procedure of a job that ends with the device's OK.
type single struct{}

func (single) accepted(*Dossier, *Job, Answer, Timing) {}
func (single) lapsed(j *Job) (Reason, string)          { return j.Reason, j.Detail }
func (single) registered(*Dossier, *Job)               {}
func (single) observed(*Dossier, *Job, Event) bool     { return false }
func (single) ended(*Dossier, *Job)                    {}

// certificateURL is the procedure of [KindCertificateURL]. We see neither the
// file nor its download, so the device's certificate stays as we knew it.
type certificateURL struct{ single }

func (certificateURL) operation(*Job) Operation { return UpdateCertificate }

func (certificateURL) accepted(d *Dossier, _ *Job, _ Answer, _ Timing) { d.endProbations() }

// PassCertificateURL opens a job that gives the device a domain and a path as they are.
func (d *Dossier) PassCertificateURL(domain, path string, order Order, t Timing) (*Job, error) {
	if err := cmp.Or(CheckText("certificateDomain", domain, oslp.MaxDomain), CheckText("certificateUrl", path, oslp.MaxPath)); err != nil {
		return nil, err
	}
	if domain == "" || path == "" {
		return nil, problem.Invalid.Errorf("certificateDomain and certificateUrl cannot be empty")
	}
	return d.request(KindCertificateURL, Target{Domain: domain, Path: path}, Accepted, order, t)
}
