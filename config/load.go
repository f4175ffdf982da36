package config

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
)

// Sources are where [Load] looks for settings. Each may be left out.
type Sources struct {
	// File names a YAML file.
	File string
	// Environment holds KEY=value pairs, as [os.Environ] returns them.
	Environment []string
	// Flags maps a setting's key to its value on the command line.
	Flags map[string]string
}

// Load returns the default settings, overridden by each source in turn. The
// error lists every fault it found, one on each line.
func Load(from Sources) (*Config, error) {
	l := loader{config: Default(), origins: map[string]string{}}
	l.config.stated = map[string]string{}
	if from.File != "" {
		l.readFile(from.File)
	}
	settings := l.config.settings()
	environment := map[string]string{}
	for _, pair := range from.Environment {
		name, value, _ := strings.Cut(pair, "=")
		environment[name] = value
	}
	for _, key := range slices.Sorted(maps.Keys(settings)) {
		variable := "LAMPLIGHTER_" + strings.ToUpper(strings.NewReplacer(".", "_", "-", "_").Replace(key))
		if value := environment[variable]; value != "" {
			l.note(key, variable, settings[key].setText(value))
		}
	}
	for _, key := range slices.Sorted(maps.Keys(from.Flags)) {
		flag := "--" + strings.NewReplacer(".", "-", "_", "-").Replace(key)
		if s, ok := settings[key]; ok {
			l.note(key, flag, s.setText(from.Flags[key]))
		} else {
			l.note(key, flag, errors.New("unknown key"))
		}
	}
	if len(l.faults) == 0 {
		l.checkCombinations()
	}
	if len(l.faults) > 0 {
		return nil, errors.Join(l.faults...)
	}
	return l.config, nil
}

type loader struct {
	config  *Config
	origins map[string]string // where each key was last set
	faults  []error
}

// note remembers where key was set, and what was wrong with it, if anything.
func (l *loader) note(key, origin string, err error) {
	l.origins[key] = origin
	if err != nil {
		l.faults = append(l.faults, fmt.Errorf("%s: %s: %w", origin, key, err))
	}
}

// conflict blames the first of keys that the user set.
func (l *loader) conflict(broken bool, message string, keys ...string) {
	if !broken {
		return
	}
	set := slices.IndexFunc(keys, func(key string) bool { return l.origins[key] != "" })
	key := keys[max(set, 0)]
	l.note(key, l.origins[key], errors.New(message))
}

func (l *loader) checkCombinations() {
	c := l.config
	l.conflict(c.Domain == "" && isWildcard(c.Files),
		"devices cannot download from a wildcard address; set domain to the name they should use", "files")
	l.conflict((c.TLS.Certificate == "") != (c.TLS.Key == ""),
		"tls.certificate and tls.key go together", "tls.certificate", "tls.key")
	l.conflict(c.GXF.URL != "" && (c.GXF.Certificate == "" || c.GXF.Key == ""),
		"GXF takes only callers with a certificate; set gxf.certificate and gxf.key", "gxf.url")
	l.conflict(len(c.Webhooks.URLs) > 0 && c.Webhooks.Secret == "", "messages are signed; set webhooks.secret", "webhooks.urls")
	l.conflict(c.OIDC.incomplete(), "nobody could sign in; set oidc.client_id, oidc.redirect_url and oidc.groups", "oidc.issuer")
	l.conflict(c.Store != "" && c.Backup.Folder != "", "a store in PostgreSQL is backed up with its tools", "backup.folder")
	l.conflict(c.Jobs.RetryMin > c.Jobs.RetryMax,
		"jobs.retry_min is longer than jobs.retry_max", "jobs.retry_min", "jobs.retry_max")
	l.conflict(c.CA.IssuerLifetime > c.CA.RootLifetime,
		"the issuing CA would outlive the root", "ca.issuer_lifetime", "ca.root_lifetime")
	for _, name := range slices.Sorted(maps.Keys(c.Profiles)) {
		p, prefix := c.Profiles[name], "profiles."+name+"."
		l.conflict(p.Encoding == "der" && p.Content == "chain",
			"a DER file holds one certificate; set content to leaf", prefix+"encoding")
		l.conflict(p.Confirm == "verified" && p.ProbePort == 0,
			"verifying takes a TLS handshake; set probe_port", prefix+"confirm")
		l.conflict(len(p.Windows) > 0 && p.TimeZone == nil, "windows need a time_zone", prefix+"windows")
		l.conflict(p.Lifetime > c.CA.IssuerLifetime,
			"certificates of profile "+name+" would outlive the issuing CA", prefix+"lifetime", "ca.issuer_lifetime")
	}
}
