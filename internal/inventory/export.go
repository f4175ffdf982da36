package inventory

import (
	"cmp"
	"context"
	"encoding/base64"
	"io"
	"strconv"
	"strings"

	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/spreadsheet"
	"github.com/lamplighter-pki/lamplighter/internal/store"
)

// Export returns what writes the devices in service as a CSV file. Imported here
// it changes nothing, and imported elsewhere it makes the same fleet.
func (inv *Inventory) Export(ctx context.Context, caller auth.Caller, f fleet.DeviceFilter) (func(context.Context, io.Writer) error, error) {
	if err := caller.Narrow(auth.View, &f.Organisation); err != nil {
		return nil, err
	}
	err := inv.store.Append(ctx, caller.Did(inv.store.Now(), fleet.Record{Action: fleet.InventoryExported, Organisation: caller.Organisation}))
	return func(ctx context.Context, w io.Writer) error {
		cells := make([]string, len(columns))
		for i, column := range columns {
			cells[i] = string(column)
		}
		out := spreadsheet.NewWriter(w, cells...)
		for device, err := range store.AllDevices(ctx, inv.store, f) {
			if err != nil {
				return err
			} else if device.Retired() {
				continue
			}
			row, err := inv.rowOf(ctx, &device)
			for i, column := range columns {
				cells[i] = row[column]
			}
			if err := cmp.Or(err, out.Write(cells...)); err != nil {
				return err
			}
		}
		return out.Flush()
	}, err
}

func (inv *Inventory) rowOf(ctx context.Context, d *fleet.Device) (Row, error) {
	row := Row{
		ColumnID: string(d.ID), ColumnPublicKey: d.Key.Base64(), ColumnTLSPublicKey: d.TLSKey.Base64(), ColumnAddress: d.Address.String(),
		ColumnOrganisation: string(d.Organisation), ColumnProfile: string(d.Profile), ColumnModel: d.Model, ColumnTags: strings.Join(d.Tags, ","),
		ColumnTransport: string(d.Transport), ColumnObserve: strconv.FormatBool(d.Observed),
	}
	if uid := d.Session.UID; uid != nil {
		row[ColumnUID] = base64.StdEncoding.EncodeToString(uid[:])
	}
	if d.Session.Known {
		row[ColumnSequence] = strconv.Itoa(int(d.Session.Window.Sequence))
	}
	if at := d.Location; at != nil {
		degrees := func(millionths int32) string { return strconv.FormatFloat(float64(millionths)/1e6, 'f', -1, 64) }
		row[ColumnLatitude], row[ColumnLongitude] = degrees(at.Latitude), degrees(at.Longitude)
	}
	if d.Certificate == nil {
		return row, nil
	}
	certificate, err := inv.store.Certificate(ctx, d.Certificate.ID)
	row[ColumnCertificate] = base64.StdEncoding.EncodeToString(certificate.DER)
	return row, err
}
