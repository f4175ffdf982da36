package cli

import (
	"bytes"
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/base64"
	"fmt"
	"io"
	"net/url"
	"strings"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/api"
	"github.com/lamplighter-pki/lamplighter/internal/campaign"
	"github.com/lamplighter-pki/lamplighter/internal/client"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/sim"
)

// vary gives the console something to show on every page: older devices under
// another CA, a firmware campaign that halts, a draft, and a revocation.
func (d *demo) vary(ctx context.Context) error {
	older, err := olderDevices(min(d.size, 5000))
	if err != nil {
		return err
	}
	for i, device := range d.devices.Devices {
		if device.Trouble() == sim.Healthy && i%5 == 4 {
			device.SetTrouble(sim.Reverting)
		}
	}
	firmware := api.NewCampaign{Kind: campaign.Firmware, Image: "lights-R02", Devices: api.DeviceQuery{Prefix: "sim-"}, Staging: api.Staging{Waves: "10%,50%,100%", Soak: "1m", Start: true}}
	for _, request := range []client.Request{
		client.Post("imports", "devices").Uploading(older),
		client.Post("images").With(url.Values{"id": {"lights-R02"}, "version": {"R02"}}).Uploading(strings.NewReader("version: R02\n")),
		client.Post("campaigns").Sending(firmware),
		client.Post("campaigns").Sending(api.NewCampaign{Kind: campaign.Certificate, Devices: api.DeviceQuery{Prefix: "sim-"}}),
		client.Post("devices", string(d.healthyDevice()), "revoke").Sending(api.Revocation{Reason: fleet.Superseded}),
	} {
		response, err := d.service.Open(ctx, request)
		if err != nil {
			return err
		}
		_ = response.Body.Close()
	}
	return nil
}

// olderDevices returns an inventory of watched devices, whose own certificates end
// all through the coming year. The first few have ended.
func olderDevices(n int) (io.Reader, error) {
	rows := bytes.NewBufferString("id,public_key,certificate,tags,model,observe\n")
	for i := range n {
		key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
		if err != nil {
			return nil, err
		}
		id, end := fmt.Sprintf("older-%04d", i+1), time.Now().AddDate(0, 0, (i+1)*350/n-6)
		template := &x509.Certificate{Subject: pkix.Name{CommonName: id}, NotBefore: end.AddDate(-1, 0, 0), NotAfter: end}
		der, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
		if err != nil {
			return nil, err
		}
		public, err := fleet.PublicKeyOf(key.Public())
		if err != nil {
			return nil, err
		}
		fmt.Fprintf(rows, "%s,%s,%s,%s,SSLD-2016,true\n", id, public.Base64(), base64.StdEncoding.EncodeToString(der), []string{"harbour", "old-town", "ring-road"}[i%3])
	}
	return rows, nil
}
