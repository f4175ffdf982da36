// Package gxf is GXF's SOAP interface, in both directions: a [Server] that offers
// it to programs written for GXF, and a [Transport] that calls it to reach the
// devices of a GXF installation.
package gxf

import (
	"encoding/xml"
	"slices"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
)

// Prefix starts the path of each service.
const Prefix = "/osgp-adapter-ws-core"

const (
	soapSpace   = "http://schemas.xmlsoap.org/soap/envelope/"
	schemas     = "http://www.opensmartgridplatform.org/schemas/"
	commonSpace = schemas + "common/2014/10"
)

// A service is one endpoint, with its own namespace and WSDL.
type service struct {
	// Name is the stem of the WSDL's names, and Path is below Prefix.
	Name, Path, Space string
	Operations        []fleet.Operation
}

var services = []service{
	{"DeviceManagement", "/common/deviceManagementService/", schemas + "devicemanagement/2014/10",
		[]fleet.Operation{fleet.UpdateCertificate, fleet.SetPlatformKey}},
	{"FirmwareManagement", "/common/firmwareManagementService/", schemas + "common/firmwaremanagement/2014/10",
		[]fleet.Operation{fleet.UpdateFirmware, fleet.SwitchFirmware, fleet.GetFirmwareVersion}},
}

func serviceOf(operation fleet.Operation) service {
	for _, s := range services {
		if slices.Contains(s.Operations, operation) {
			return s
		}
	}
	panic("no service has " + operation)
}

// Each operation has four messages, named by these suffixes.
const (
	request       = "Request"
	asyncResponse = "AsyncResponse"
	asyncRequest  = "AsyncRequest"
	response      = "Response"
)

func (s service) name(local string) xml.Name { return xml.Name{Space: s.Space, Local: local} }

func common(local string) xml.Name { return xml.Name{Space: commonSpace, Local: local} }

func soap(local string) xml.Name { return xml.Name{Space: soapSpace, Local: local} }

// The values of Result.
const (
	resultOK       = "OK"
	resultNotFound = "NOT FOUND"
	resultNotOK    = "NOT OK"
)

// functional is the firmware module of a street-light controller.
const functional = "FUNCTIONAL"

var moduleTypes = []string{
	"COMMUNICATION", functional, "SECURITY", "M_BUS", "MODULE_ACTIVE", "ACTIVE_FIRMWARE", "M_BUS_DRIVER_ACTIVE", "SIMPLE_VERSION_INFO",
}

// ticket returns the element that names a request, in an async response or a poll.
func (s service) ticket(local, correlation string, device fleet.DeviceID) *element {
	return parent(s.name(local), leaf(common("CorrelationUid"), correlation), leaf(common("DeviceId"), string(device)))
}
