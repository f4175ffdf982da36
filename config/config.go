// Package config reads Lamplighter's settings.
//
// Each setting has one key, such as jobs.deadline. Its value comes from, in
// rising order of precedence: [Default], a YAML file, the environment
// (LAMPLIGHTER_JOBS_DEADLINE) and a flag. [Load] applies all four. It refuses an
// unknown key or a bad value, and says where that came from.
package config

import (
	"log/slog"
	"maps"
	"net/netip"
	"time"
)

const (
	day  = 24 * time.Hour
	year = 365 * day
)

// Config holds every setting of the service. Start from [Default] or [Load]:
// the zero value is not usable.
type Config struct {
	// Data is the folder for the store and the keys.
	Data string
	// Store is the postgres:// URL of a shared store. When empty, the store is a file in Data.
	Store string
	// The listeners, as host:port. FilesTLS is off when empty.
	API, Files, FilesTLS, OSLP string
	// Domain is the server name that devices download from. When empty, it is
	// the address of the Files listener.
	Domain string
	// Rate caps the exchanges started per second. Zero lifts the cap.
	Rate int
	// SourceRate caps the connections that one address opens per second, on each
	// listener. Zero lifts the cap.
	SourceRate int
	// PlatformKey names a file with an existing OSLP private key to take over.
	PlatformKey string
	// ApprovalAbove, if set, is the largest campaign that needs no second person.
	ApprovalAbove *int

	TLS       TLS
	Log       Log
	Devices   Devices
	Jobs      Jobs
	CA        CA
	HSM       HSM
	Webhooks  Webhooks
	OIDC      OIDC
	Retention Retention
	Backup    Backup
	SOAP      SOAP
	GXF       GXF
	Syslog    Syslog
	Profiles  map[string]*Profile

	stated map[string]string
}

// Stated returns the settings that [Load] found in any source, as they were
// written, so that a change can be recorded. It holds no secret.
func (c *Config) Stated() map[string]string { return maps.Clone(c.stated) }

// Syslog says where the audit log is forwarded. Without a URL, it is not.
type Syslog struct {
	// URL is tcp://host:port or tls://host:port.
	URL string
	// Format is that of a message's text: "json" or "cef".
	Format string
	// CA names a PEM file to trust in place of the system's. Certificate and Key
	// name those that we present, if the receiver asks.
	CA, Certificate, Key string
}

// TLS says which certificate the service's own TLS listeners present.
type TLS struct {
	// Certificate and Key name PEM files. When empty, the embedded CA issues one.
	Certificate, Key string
	// Names are more host names and addresses for the embedded CA to put in it.
	Names []string
}

// Log shapes what the service writes to standard error.
type Log struct {
	Level slog.Level
	JSON  bool
}

// Devices says how devices are reached.
type Devices struct {
	// Networks are the only addresses that are dialled. See [Config.Networks].
	Networks []netip.Prefix
	// Timeout bounds one exchange.
	Timeout time.Duration
	// Concurrency caps the exchanges under way.
	Concurrency int
	// TimeOffset is the fleet's standard time, in minutes east of UTC. When nil,
	// devices are not told one.
	TimeOffset *int
	// ProbeEvery is the period of the scan of what devices serve. Zero means none.
	ProbeEvery time.Duration
}

// Jobs sets the patience of the dispatcher.
type Jobs struct {
	// Deadline is how long a job may try to reach its device.
	Deadline time.Duration
	// The pause between attempts doubles from RetryMin up to RetryMax.
	RetryMin, RetryMax time.Duration
	// EvidenceTimeout is how long proof may take, once a device has said OK.
	EvidenceTimeout time.Duration
	// FirmwareTimeout is the same for a firmware update or switch.
	FirmwareTimeout time.Duration
}

// SOAP shapes the interface that we offer to programs written for GXF.
type SOAP struct {
	// Dialect is "documented" or "schema".
	Dialect string
	// ClientCA names a PEM file of the CAs that certify organisations.
	ClientCA string
}

// GXF says how to call a GXF installation. Without a URL, none is called.
type GXF struct {
	// URL is that of GXF's core web service adapter.
	URL string
	// Certificate and Key name the PEM files that we present. CA names those to
	// trust, in place of the system's.
	Certificate, Key, CA string
	// Organisation defaults to the certificate's common name.
	Organisation, User, Application string
	// ResultTimeout is how long to poll before a request is sent again.
	ResultTimeout time.Duration
}

// CA describes the hierarchy that is made on first start.
type CA struct {
	Name, Organisation           string
	RootLifetime, IssuerLifetime time.Duration
	// PermittedDomains, if any, limit the DNS names in device certificates.
	PermittedDomains []string
	// URL is where relying parties find the files listener. When empty, it is
	// http:// and the domain.
	URL string
}

// Webhooks says who is told of alerts.
type Webhooks struct {
	URLs []string
	// Secret signs the messages. It is whsec_ and base64.
	Secret string
	// GroupWait is how long a change waits for others, to share a message.
	GroupWait time.Duration
}

// Retention says how long history stays in the store. Zero means for ever.
type Retention struct {
	Jobs, Events, Certificates, Audit time.Duration
	// Archive is the folder for older audit records. When empty, it is in Data.
	Archive string
}

// Backup schedules backups. Without a Folder there are none.
type Backup struct {
	Folder string
	Every  time.Duration
	Keep   int
}

// HSM names a PKCS#11 token for the CA and platform keys.
type HSM struct {
	URI, PIN string
}

// Default returns the settings that apply when nothing else is said. All its
// listeners are on loopback.
func Default() *Config {
	return &Config{
		Data:       "lamplighter-data",
		API:        "127.0.0.1:8080",
		Files:      "127.0.0.1:8081",
		OSLP:       "127.0.0.1:12122",
		Rate:       500,
		SourceRate: 1000,
		Retention:  Retention{Jobs: 2 * year, Events: year, Certificates: 2 * year, Audit: 2 * year},
		Backup:     Backup{Every: day, Keep: 7},
		Devices:    Devices{Timeout: 20 * time.Second, Concurrency: 4096},
		Jobs:       Jobs{Deadline: 7 * day, RetryMin: 30 * time.Second, RetryMax: time.Hour, EvidenceTimeout: time.Hour, FirmwareTimeout: 2 * time.Hour},
		Webhooks:   Webhooks{GroupWait: 5 * time.Second},
		OIDC:       OIDC{Scopes: []string{"profile", "email"}, GroupsClaim: "groups"},
		Syslog:     Syslog{Format: "json"},
		SOAP:       SOAP{Dialect: "documented"},
		GXF:        GXF{User: "lamplighter", Application: "Lamplighter", ResultTimeout: 15 * time.Minute},
		CA:         CA{Name: "Lamplighter", RootLifetime: 25 * year, IssuerLifetime: 10 * year},
		Profiles:   map[string]*Profile{defaultProfile: DefaultProfile()},
	}
}
