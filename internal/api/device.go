package api

import (
	"encoding/base64"
	"strconv"
	"strings"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/inventory"
)

// A Device is one controller in the field.
type Device struct {
	ID              fleet.DeviceID     `json:"id"`
	Organisation    fleet.Organisation `json:"organisation"`
	Profile         fleet.ProfileName  `json:"profile"`
	Model           string             `json:"model"`
	Tags            []string           `json:"tags" nullable:"false"`
	Transport       fleet.Transport    `json:"transport"`
	Address         string             `json:"address" doc:"host:port, or empty until it is known"`
	UID             string             `json:"uid,omitempty" doc:"Base64"`
	Sequence        *uint16            `json:"sequence,omitempty"`
	PublicKey       string             `json:"public_key" doc:"Base64 of a DER SubjectPublicKeyInfo"`
	TLSPublicKey    string             `json:"tls_public_key,omitempty"`
	Latitude        *float64           `json:"latitude,omitempty"`
	Longitude       *float64           `json:"longitude,omitempty"`
	FirmwareVersion string             `json:"firmware_version"`
	Reachable       bool               `json:"reachable" doc:"False until the device registers or the inventory says how to reach it"`
	AddedAt         time.Time          `json:"added_at"`
	RegisteredAt    time.Time          `json:"registered_at,omitzero"`
	LastSeen        time.Time          `json:"last_seen,omitzero"`
	Standing        fleet.Standing     `json:"standing" doc:"missing, valid, due, overdue, expired, quarantined or retired"`
	Barred          []string           `json:"barred,omitempty" doc:"Why it is quarantined: public_key, tls_public_key or both are compromised"`
	Certificate     *HeldCertificate   `json:"certificate,omitempty"`
	PlatformKey     fleet.Generation   `json:"platform_key" doc:"The generation that it is proved to trust"`
	Observed        bool               `json:"observed" doc:"Watched, but not renewed"`
	Drifted         bool               `json:"drifted" doc:"It serves another certificate than its current one"`
	Presented       *Sighting          `json:"presented,omitempty"`
	RenewAt         time.Time          `json:"renew_at,omitzero" doc:"When the next rotation starts unasked"`
	Rotation        fleet.JobID        `json:"rotation,omitempty" doc:"The open rotation"`
	Trouble         *Trouble           `json:"trouble,omitempty"`
}

// A HeldCertificate is the one that a device is using.
type HeldCertificate struct {
	Serial   fleet.Serial `json:"serial"`
	NotAfter time.Time    `json:"not_after"`
	Since    time.Time    `json:"since"`
	Evidence fleet.Level  `json:"evidence,omitempty" doc:"What proves that the device has it. Absent for an imported one."`
	Job      fleet.JobID  `json:"job,omitempty"`
}

// A Sighting is the certificate that the last probe saw.
type Sighting struct {
	At         time.Time    `json:"at"`
	Serial     fleet.Serial `json:"serial"`
	NotAfter   time.Time    `json:"not_after"`
	StrangeKey bool         `json:"unknown_key" doc:"Its key is not certified unless an operator accepts it"`
}

// Trouble is why a device's last rotation or firmware change failed.
type Trouble struct {
	Reason fleet.Reason `json:"reason"`
	Detail string       `json:"detail,omitempty"`
	At     time.Time    `json:"at"`
}

func deviceOf(d fleet.Device) Device {
	shown := Device{
		ID: d.ID, Organisation: d.Organisation, Profile: d.Profile, Model: d.Model, Tags: append([]string{}, d.Tags...),
		Transport: d.Transport, Address: d.Address.String(), PublicKey: d.Key.Base64(), TLSPublicKey: d.TLSKey.Base64(),
		FirmwareVersion: d.FirmwareVersion, Reachable: d.Reachable(),
		AddedAt: d.AddedAt, RegisteredAt: d.Session.RegisteredAt, LastSeen: d.LastSeen,
		Standing: d.Standing, RenewAt: d.NextRenewal(), Rotation: d.Rotation, PlatformKey: d.Platform.Proved, Observed: d.Observed, Drifted: d.Drifted(),
	}
	if d.KeyBarred {
		shown.Barred = append(shown.Barred, string(inventory.ColumnPublicKey))
	}
	if d.TLSKeyBarred {
		shown.Barred = append(shown.Barred, string(inventory.ColumnTLSPublicKey))
	}
	if s := d.Presented; s != nil {
		shown.Presented = &Sighting{At: s.At, Serial: s.Serial, NotAfter: s.NotAfter, StrangeKey: s.StrangeKey}
	}
	if uid := d.Session.UID; uid != nil {
		shown.UID = base64.StdEncoding.EncodeToString(uid[:])
	}
	if d.Session.Known {
		shown.Sequence = &d.Session.Window.Sequence
	}
	if at := d.Location; at != nil {
		shown.Latitude, shown.Longitude = new(float64(at.Latitude)/1e6), new(float64(at.Longitude)/1e6)
	}
	if c := d.Certificate; c != nil {
		shown.Certificate = &HeldCertificate{Serial: c.Serial, NotAfter: c.NotAfter, Since: c.Since, Evidence: c.Evidence, Job: c.Job}
	}
	if t := d.Trouble; t.Reason != "" {
		shown.Trouble = &Trouble{Reason: t.Reason, Detail: t.Detail, At: t.At}
	}
	return shown
}

// DeviceFields are the inventory's columns. One that is left out stays as it is.
type DeviceFields struct {
	PublicKey    *string   `json:"public_key,omitempty" doc:"PEM, base64 or hexadecimal"`
	Address      *string   `json:"address,omitempty" doc:"host or host:port"`
	UID          *string   `json:"uid,omitempty" doc:"Base64 or hexadecimal"`
	Sequence     *int      `json:"sequence,omitempty"`
	Organisation *string   `json:"organisation,omitempty"`
	Profile      *string   `json:"profile,omitempty"`
	Model        *string   `json:"model,omitempty"`
	Tags         *[]string `json:"tags,omitempty"`
	Transport    *string   `json:"transport,omitempty"`
	Certificate  *string   `json:"certificate,omitempty" doc:"One that the device has already, from any CA"`
	TLSPublicKey *string   `json:"tls_public_key,omitempty"`
	Latitude     *float64  `json:"latitude,omitempty"`
	Longitude    *float64  `json:"longitude,omitempty"`
	Observe      *bool     `json:"observe,omitempty" doc:"Watch it, but do not renew it"`
}

// A NewDevice is the request to add a device.
type NewDevice struct {
	ID string `json:"id"`
	DeviceFields
}

// A DeviceChange is the request to change a device.
type DeviceChange struct {
	DeviceFields
	ReplaceKeys bool   `json:"replace_keys,omitempty" doc:"Allow a key that differs from the known one"`
	Reinstate   bool   `json:"reinstate,omitempty" doc:"Put a retired device back in service"`
	Accept      string `json:"accept,omitempty" doc:"The serial that a probe saw: take that certificate, and its key, as the device's"`
}

func (f DeviceFields) row() inventory.Row {
	row := inventory.Row{}
	for column, text := range map[inventory.Column]*string{
		inventory.ColumnPublicKey: f.PublicKey, inventory.ColumnAddress: f.Address, inventory.ColumnUID: f.UID,
		inventory.ColumnOrganisation: f.Organisation, inventory.ColumnProfile: f.Profile, inventory.ColumnModel: f.Model,
		inventory.ColumnTransport: f.Transport, inventory.ColumnCertificate: f.Certificate, inventory.ColumnTLSPublicKey: f.TLSPublicKey,
	} {
		if text != nil {
			row[column] = *text
		}
	}
	for column, degrees := range map[inventory.Column]*float64{inventory.ColumnLatitude: f.Latitude, inventory.ColumnLongitude: f.Longitude} {
		if degrees != nil {
			row[column] = strconv.FormatFloat(*degrees, 'f', -1, 64)
		}
	}
	if f.Sequence != nil {
		row[inventory.ColumnSequence] = strconv.Itoa(*f.Sequence)
	}
	if f.Observe != nil {
		row[inventory.ColumnObserve] = strconv.FormatBool(*f.Observe)
	}
	if f.Tags != nil {
		row[inventory.ColumnTags] = strings.Join(*f.Tags, ",")
	}
	return row
}

// An Event is something that a device reported.
type Event struct {
	At          time.Time `json:"at" doc:"When it arrived"`
	Number      int32     `json:"number"`
	Name        string    `json:"name,omitempty"`
	Description string    `json:"description,omitempty"`
}

func eventOf(e fleet.Event) Event {
	return Event{At: e.At, Number: int32(e.Number), Name: e.Name(), Description: e.Description}
}
