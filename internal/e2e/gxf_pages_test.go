package e2e

import (
	"encoding/xml"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"google.golang.org/protobuf/encoding/prototext"
	"google.golang.org/protobuf/proto"

	"github.com/lamplighter-pki/lamplighter/config"
	"github.com/lamplighter-pki/lamplighter/internal/api"
	. "github.com/lamplighter-pki/lamplighter/internal/testkit"
	"github.com/lamplighter-pki/lamplighter/oslp"
)

// gxfFile returns the path of one of GXF's own files, which are kept outside the project.
func gxfFile(t testing.TB, name string) string {
	t.Helper()
	path := Must(filepath.Abs(filepath.Join("../../../shared/gxf", name)))
	if _, err := os.Stat(path); err != nil {
		Lacks(t, "GXF's pages and schemas in ../shared/gxf")
	}
	return path
}

// outline returns a document's elements and text, without its prefixes and layout.
func outline(document string) (parts []string) {
	decoder := xml.NewDecoder(strings.NewReader(document))
	for token, err := decoder.Token(); err == nil; token, err = decoder.Token() {
		switch t := token.(type) {
		case xml.StartElement:
			parts = append(parts, t.Name.Space+" "+t.Name.Local)
		case xml.EndElement:
			parts = append(parts, "/")
		case xml.CharData:
			parts = append(parts, strings.Fields(string(t))...)
		}
	}
	return parts
}

func TestGXFPagesAsPrinted(t *testing.T) {
	for _, page := range []string{"update-device-ssl-certification", "update-firmware", "update-firmware-older", "switch-firmware", "get-firmware-version"} {
		t.Run(page, func(t *testing.T) {
			text := string(Must(os.ReadFile(gxfFile(t, "pages/"+page+".md"))))
			printed := regexp.MustCompile(`(?s)<[\w-]+:Envelope.*?</[\w-]+:Envelope>`).FindAllString(text, -1)
			wire := regexp.MustCompile(`(?m)^[a-z]\w+(Request|Response) \{[^}]*\}`).FindAllString(text, -1)
			Equal(t, "SOAP and OSLP messages on the page", []int{len(printed), len(wire)}, []int{4, 2})

			p := start(t).owned("device-01", "LianderNetManagement")
			p.image("id=TSTMAN/TSTMOD/SSLD-V17&version=V17&file_name=image.hex")
			p.image("id=SSLD-V17&version=V17&path=/firmware/SSLD/SSLD-V17.hex")

			first := p.soap(printed[0])
			ourID := strings.NewReplacer(response{body: printed[1]}.field("CorrelationUid"), first.field("CorrelationUid"))
			Equal(t, "async response", outline(first.body), outline(ourID.Replace(printed[1])))

			var want, answer oslp.Message
			OK(t, prototext.Unmarshal([]byte(strings.Replace(wire[0], "firmware.example", p.server.Domain(), 1)), &want))
			OK(t, prototext.Unmarshal([]byte(wire[1]), &answer))
			o := p.next()
			if !proto.Equal(o.message, &want) {
				t.Fatalf("the device got %v, want %v", o.message, &want)
			}
			o.reply(Must(oslp.Seal(p.key, p.uid, o.sequence+1, &answer)).Bytes())
			Equal(t, "response", outline(p.result(ourID.Replace(printed[2])).body), outline(printed[3]))
		})
	}
}

func schemaDialect(c *config.Config) { c.SOAP.Dialect = "schema" }

func TestZeepCompletesEveryOperation(t *testing.T) {
	const python = "/usr/bin/python3" // the one that Debian's packages are for
	if _, err := Run(t, python, "-c", "import zeep"); err != nil {
		Lacks(t, "python3-zeep")
	}
	for _, tc := range []struct{ dialect, wsdl string }{{"schema", "GXF's"}, {"schema", "ours"}, {"documented", "ours"}} {
		t.Run(tc.dialect+" from "+tc.wsdl, func(t *testing.T) {
			r := start(t, func(c *config.Config) { c.SOAP.Dialect = tc.dialect })
			wsdls := []string{r.server.APIURL() + devicePath + "?wsdl", r.server.APIURL() + firmwarePath + "?wsdl"}
			if tc.wsdl != "ours" {
				wsdls = []string{gxfFile(t, "wsdl/CoreDeviceManagement.wsdl"), gxfFile(t, "wsdl/CoreFirmwareManagement.wsdl")}
			}
			d := r.certified(1).Devices[0]
			r.update(d.ID, api.DeviceChange{DeviceFields: api.DeviceFields{Organisation: new("north")}})
			r.image("id=F&version=R02")
			out, err := Run(t, python, "testdata/zeep_client.py", r.server.APIURL(), r.adminToken(), string(d.ID), wsdls[0], wsdls[1])
			if err != nil {
				t.Fatal(out)
			}
			Equal(t, "results", out, "GetFirmwareVersion OK R01\nUpdateDeviceSslCertification OK\nUpdateFirmware OK\nSwitchFirmware OK\n")
		})
	}
}

// validate checks what is inside a message's body, header or fault detail against GXF's schemas.
func (r *rig) validate(document string) {
	r.Helper()
	parts := regexp.MustCompile(`<ns[23]:(\w+) xmlns:ns[23]="([^"]+)">`)
	checked := 0
	for at := parts.FindStringSubmatchIndex(document); at != nil; at = parts.FindStringSubmatchIndex(document) {
		name, space := document[at[2]:at[3]], document[at[4]:at[5]]
		end := strings.Index(document, fmt.Sprintf("</%s>", document[at[0]+1:at[3]])) + len("</ns2:>"+name)
		schema := map[string]string{deviceSpace: "devicemanagement", firmwareSpace: "firmwaremanagement", schemas + "common/2014/10": "common"}[space]
		out, err := Run(r, "xmllint", "--nonet", "--noout", "--schema", gxfFile(r, "wsdl/schemas/"+schema+"-ws-core.xsd"), r.file("part.xml", document[at[0]:end]))
		if err != nil {
			r.Errorf("%s\n%s", document[at[0]:end], out)
		}
		document, checked = document[end:], checked+1
	}
	if checked == 0 {
		r.Errorf("nothing to validate in %s", document)
	}
}

func TestSchemaDialectValidates(t *testing.T) {
	p := start(t, schemaDialect).owned("d", "north")
	p.image("id=F&version=R02")
	for operation, more := range map[string]string{
		"UpdateDeviceSslCertification": certification("cert-server", "/c.pem"), "GetFirmwareVersion": "",
		"UpdateFirmware": "<FirmwareIdentification>F</FirmwareIdentification>", "SwitchFirmware": "<Version>R02</Version>",
	} {
		first := p.soap(forDevice(operation, "d", more))
		poll, o := pollFor(operation, "d", first.field("CorrelationUid")), p.next()
		pending := p.soap(poll)
		o.answer(oslp.Status_OK)
		for _, got := range []response{first, pending, p.result(poll)} {
			Equal(t, "status", got.status, 200)
			p.validate(got.body)
		}
	}
	p.validate(p.soap(forDevice("GetFirmwareVersion", "none", "")).body)

	poll := pollFor("SwitchFirmware", "d", p.soap(forDevice("SwitchFirmware", "d", "<Version>R03</Version>")).field("CorrelationUid"))
	p.next().answer(oslp.Status_FAILURE)
	p.validate(p.result(poll).body)
}
