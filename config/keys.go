package config

import (
	"log/slog"
	"math"
	"time"
)

// settings maps every key to the parser that sets it.
func (c *Config) settings() map[string]setting {
	all := map[string]setting{
		"data":         one(&c.Data, nonEmpty),
		"store":        secret(&c.Store, orEmpty(storeURL)),
		"api":          one(&c.API, listenAddress),
		"files":        one(&c.Files, listenAddress),
		"files_tls":    one(&c.FilesTLS, orEmpty(listenAddress)),
		"oslp":         one(&c.OSLP, listenAddress),
		"domain":       one(&c.Domain, orEmpty(domain)),
		"rate":         one(&c.Rate, integer(0, 1_000_000)),
		"source_rate":  one(&c.SourceRate, integer(0, 1_000_000)),
		"platform_key": one(&c.PlatformKey, text),

		"tls.certificate": one(&c.TLS.Certificate, text),
		"tls.key":         one(&c.TLS.Key, text),
		"tls.names":       list(&c.TLS.Names, host),

		"log.level":  one(&c.Log.Level, choice(logLevels)),
		"log.format": one(&c.Log.JSON, choice(map[string]bool{"text": false, "json": true})),

		"devices.networks":    list(&c.Devices.Networks, network),
		"devices.timeout":     one(&c.Devices.Timeout, duration(10*time.Millisecond, 10*time.Minute)),
		"devices.concurrency": one(&c.Devices.Concurrency, integer(1, 65536)),
		"devices.probe_every": one(&c.Devices.ProbeEvery, duration(0, year)),
		"devices.time_offset": one(&c.Devices.TimeOffset, pointer(integer(-12*60, 14*60))),

		"jobs.deadline":         one(&c.Jobs.Deadline, duration(time.Second, year)),
		"jobs.retry_min":        one(&c.Jobs.RetryMin, duration(10*time.Millisecond, day)),
		"jobs.retry_max":        one(&c.Jobs.RetryMax, duration(10*time.Millisecond, 7*day)),
		"jobs.evidence_timeout": one(&c.Jobs.EvidenceTimeout, duration(time.Second, 30*day)),
		"jobs.firmware_timeout": one(&c.Jobs.FirmwareTimeout, duration(time.Second, 30*day)),

		"syslog.url":         one(&c.Syslog.URL, orEmpty(syslogURL)),
		"syslog.format":      one(&c.Syslog.Format, word("json", "cef")),
		"syslog.ca":          one(&c.Syslog.CA, text),
		"syslog.certificate": one(&c.Syslog.Certificate, text),
		"syslog.key":         one(&c.Syslog.Key, text),

		"campaigns.approval_above": one(&c.ApprovalAbove, pointer(integer(0, math.MaxInt32))),

		"webhooks.urls":       secrets(&c.Webhooks.URLs, webURL("https", "http")),
		"webhooks.secret":     secret(&c.Webhooks.Secret, webhookSecret),
		"webhooks.group_wait": one(&c.Webhooks.GroupWait, duration(0, time.Hour)),

		"oidc.issuer":        one(&c.OIDC.Issuer, orEmpty(guardedURL)),
		"oidc.client_id":     one(&c.OIDC.ClientID, text),
		"oidc.client_secret": secret(&c.OIDC.ClientSecret, text),
		"oidc.redirect_url":  one(&c.OIDC.RedirectURL, orEmpty(guardedURL)),
		"oidc.scopes":        list(&c.OIDC.Scopes, nonEmpty),
		"oidc.groups_claim":  one(&c.OIDC.GroupsClaim, nonEmpty),
		"oidc.groups":        list(&c.OIDC.Grants, grant),

		"retention.jobs":         one(&c.Retention.Jobs, retention),
		"retention.events":       one(&c.Retention.Events, retention),
		"retention.certificates": one(&c.Retention.Certificates, retention),
		"retention.audit":        one(&c.Retention.Audit, retention),
		"retention.archive":      one(&c.Retention.Archive, text),

		"backup.folder": one(&c.Backup.Folder, text),
		"backup.every":  one(&c.Backup.Every, duration(time.Minute, year)),
		"backup.keep":   one(&c.Backup.Keep, integer(1, 10_000)),

		"hsm.uri": secret(&c.HSM.URI, orEmpty(tokenURI)),
		"hsm.pin": secret(&c.HSM.PIN, text),

		"soap.dialect":   one(&c.SOAP.Dialect, word("documented", "schema")),
		"soap.client_ca": one(&c.SOAP.ClientCA, text),

		"gxf.url":            one(&c.GXF.URL, orEmpty(webURL("https"))),
		"gxf.certificate":    one(&c.GXF.Certificate, text),
		"gxf.key":            one(&c.GXF.Key, text),
		"gxf.ca":             one(&c.GXF.CA, text),
		"gxf.organisation":   one(&c.GXF.Organisation, orEmpty(name(40))),
		"gxf.user":           one(&c.GXF.User, name(320)),
		"gxf.application":    one(&c.GXF.Application, name(40)),
		"gxf.result_timeout": one(&c.GXF.ResultTimeout, duration(time.Second, day)),

		"ca.name":              one(&c.CA.Name, name(40)),
		"ca.organisation":      one(&c.CA.Organisation, orEmpty(name(64))),
		"ca.root_lifetime":     one(&c.CA.RootLifetime, duration(day, 100*year)),
		"ca.issuer_lifetime":   one(&c.CA.IssuerLifetime, duration(time.Minute, 100*year)),
		"ca.url":               one(&c.CA.URL, orEmpty(webURL("http"))),
		"ca.permitted_domains": list(&c.CA.PermittedDomains, domainPattern),
	}
	for name, profile := range c.Profiles {
		for key, s := range profile.settings() {
			all["profiles."+name+"."+key] = s
		}
	}
	for key, s := range all {
		s.note = func(text string) { c.stated[key] = text }
		all[key] = s
	}
	return all
}

var logLevels = map[string]slog.Level{
	"debug": slog.LevelDebug, "info": slog.LevelInfo, "warn": slog.LevelWarn, "error": slog.LevelError,
}
