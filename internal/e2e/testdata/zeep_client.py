"""Calls the four operations with zeep, knowing only a WSDL for each service."""
import sys
import time

import requests
import zeep

base, token, device, device_wsdl, firmware_wsdl = sys.argv[1:]
session = requests.Session()
session.trust_env = False
session.auth = ("zeep", token)
headers = {"OrganisationIdentification": "north", "UserName": "test", "ApplicationName": "zeep"}


def connect(wsdl, name):
    client = zeep.Client(wsdl, transport=zeep.Transport(session=session, timeout=30, operation_timeout=30))
    if wsdl.startswith(base):
        return client.service
    (binding,) = client.wsdl.bindings
    return client.create_service(binding, f"{base}/osgp-adapter-ws-core/common/{name}/")


def complete(service, operation, **arguments):
    ticket = service[operation](DeviceIdentification=device, _soapheaders=headers, **arguments)
    ticket = getattr(ticket, "AsyncResponse", ticket)
    for _ in range(600):
        answer = service[f"Get{operation}Response"](
            AsyncRequest={"CorrelationUid": ticket.CorrelationUid, "DeviceId": ticket.DeviceId}, _soapheaders=headers)
        result = getattr(answer, "Result", answer)  # zeep unwraps a lone element
        if result != "NOT FOUND":
            version = getattr(answer, "FirmwareVersion", None)
            if isinstance(version, list):
                version = version[0].Version
            print(*filter(None, [operation, result, version]))
            return
        time.sleep(0.05)
    sys.exit(f"no result for {operation}")


devices = connect(device_wsdl, "deviceManagementService")
firmware = connect(firmware_wsdl, "firmwareManagementService")
complete(firmware, "GetFirmwareVersion")
complete(devices, "UpdateDeviceSslCertification",
         Certification={"certificateDomain": "cert-server", "certificateUrl": "/certs/new-cert.pem"})
complete(firmware, "UpdateFirmware", FirmwareIdentification="F")
complete(firmware, "SwitchFirmware", Version="R01")
