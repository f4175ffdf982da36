package e2e

import (
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"github.com/lamplighter-pki/lamplighter/internal/api"
	"github.com/lamplighter-pki/lamplighter/internal/client"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	. "github.com/lamplighter-pki/lamplighter/internal/testkit"
	"github.com/lamplighter-pki/lamplighter/oslp"
)

const (
	schemas       = "http://www.opensmartgridplatform.org/schemas/"
	deviceSpace   = schemas + "devicemanagement/2014/10"
	firmwareSpace = schemas + "common/firmwaremanagement/2014/10"
	devicePath    = "/osgp-adapter-ws-core/common/deviceManagementService/"
	firmwarePath  = "/osgp-adapter-ws-core/common/firmwareManagementService/"
	headers       = `<c:OrganisationIdentification>north</c:OrganisationIdentification><c:UserName>José</c:UserName><c:ApplicationName>App</c:ApplicationName>`
)

func message(header, name, content string) string {
	space := firmwareSpace
	if strings.Contains(name, "Ssl") || strings.Contains(name, "VerificationKey") {
		space = deviceSpace
	}
	return fmt.Sprintf(`<e:Envelope xmlns:e="http://schemas.xmlsoap.org/soap/envelope/" xmlns:c="%scommon/2014/10"><e:Header>%s</e:Header>`+
		`<e:Body><%s xmlns="%s">%s</%[3]s></e:Body></e:Envelope>`, schemas, header, name, space, content)
}

func forDevice(operation string, id fleet.DeviceID, more string) string {
	return message(headers, operation+"Request", "<DeviceIdentification>"+string(id)+"</DeviceIdentification>"+more)
}

func pollFor(operation string, id fleet.DeviceID, correlation string) string {
	return message(headers, operation+"AsyncRequest",
		"<AsyncRequest><c:CorrelationUid>"+correlation+"</c:CorrelationUid><c:DeviceId>"+string(id)+"</c:DeviceId></AsyncRequest>")
}

func certification(domain, path string) string {
	return "<Certification><certificateDomain>" + domain + "</certificateDomain><certificateUrl>" + path + "</certificateUrl></Certification>"
}

func (r *rig) soapURL(body string) string {
	if strings.Contains(body, deviceSpace) {
		return r.server.APIURL() + devicePath
	}
	return r.server.APIURL() + firmwarePath
}

func (r *rig) soapAs(token, body string) response {
	return r.send(http.MethodPost, r.soapURL(body), body, "Authorization", "Bearer "+token, "Content-Type", "text/xml")
}

func (r *rig) soap(body string) response { return r.soapAs(r.adminToken(), body) }

// field returns the text of the first element with this local name.
func (r response) field(name string) string {
	if m := regexp.MustCompile(`[<:]` + name + `(?: [^>]*)?>([^<]*)<`).FindStringSubmatch(r.body); m != nil {
		return m[1]
	}
	return ""
}

// result polls until there is more to say than NOT FOUND.
func (r *rig) result(poll string) (got response) {
	Eventually(r, "there is a result", func() bool {
		got = r.soap(poll)
		return got.field("Result") != "NOT FOUND"
	})
	return got
}

// owned returns a certified device of an organisation.
func (r *rig) owned(id fleet.DeviceID, organisation string) *puppet {
	p := r.puppet(id, 1)
	p.comply()
	r.update(id, api.DeviceChange{DeviceFields: api.DeviceFields{Organisation: &organisation}})
	return p
}

func TestResultFollowsTheAnswerAndSurvivesARestart(t *testing.T) {
	p := start(t).owned("d", "north")
	p.image("id=F&version=R02")
	poll := pollFor("UpdateFirmware", "d", p.soap(forDevice("UpdateFirmware", "d", "<FirmwareIdentification>F</FirmwareIdentification>")).field("CorrelationUid"))
	o := p.next()
	Equal(t, "before the answer", p.soap(poll).field("Result"), "NOT FOUND")
	o.answer(oslp.Status_OK)
	Equal(t, "after it", p.result(poll).field("Result"), "OK")
	Equal(t, "the job", p.jobs("d")[0].State, fleet.Waiting)

	p.report(4, oslp.Event_FIRMWARE_EVENTS_DOWNLOAD_FAILED, "")
	p.restart()
	Equal(t, "once the job has failed", p.soap(poll).field("Result"), "OK")
	Equal(t, "an unknown id", p.soap(pollFor("UpdateFirmware", "d", "north|||d|||20160104145959438")).field("Result"), "NOT FOUND")
	Equal(t, "another operation", p.soap(strings.ReplaceAll(poll, "UpdateFirmware", "SwitchFirmware")).field("Result"), "NOT FOUND")

	records := p.records()
	i := slices.IndexFunc(records, func(r fleet.Record) bool { return r.User != "" })
	Equal(t, "record", []string{string(records[i].Action), records[i].User, records[i].Application}, []string{"job.create", "José", "App"})
}

func TestRefusalsAndSilenceAreTechnicalFaults(t *testing.T) {
	p := start(t).owned("d", "north")
	ask := func() string {
		return pollFor("SwitchFirmware", "d", p.soap(forDevice("SwitchFirmware", "d", "<Version>R02</Version>")).field("CorrelationUid"))
	}
	for status, want := range map[oslp.Status]string{oslp.Status_FAILURE: "Device reports failure", oslp.Status_REJECTED: "Device reports rejected"} {
		poll := ask()
		p.next().answer(status)
		got := p.result(poll)
		Equal(t, "status", got.status, http.StatusInternalServerError)
		Contains(t, got.body, "TechnicalFault", "SOAP-ENV:Server", want)
		call[api.Job](p.rig, client.Post("jobs", string(p.jobs("d")[0].ID), "cancel"))
	}
	OK(t, p.listener.Close())
	poll := ask()
	Eventually(t, "it gives up", func() bool {
		p.clock.Advance(10 * time.Minute)
		return p.soap(poll).field("Message") == "No response from device"
	})
}

func TestCertificateRequestIsPassedOnAsGiven(t *testing.T) {
	p := start(t).owned("d", "north")
	held := p.device("d").Certificate
	domain, path := strings.Repeat("x", 92)+".example", "/a b?c=&"+strings.Repeat("y", 247)
	p.soap(forDevice("UpdateDeviceSslCertification", "d", certification(domain, strings.Replace(path, "&", "&amp;", 1))))
	o := p.next()
	Equal(t, "location", o.url(), "http://"+domain+path)
	o.answer(oslp.Status_OK)
	Equal(t, "level", p.awaitJob("d", in(fleet.Succeeded)).Evidence.Level, fleet.Accepted)
	p.report(4, invalidCertificate, "about that one")
	Equal(t, "the certificate we know of", p.device("d").Certificate, held)
}

func TestRequestsAtOnceGetDifferentCorrelationIDs(t *testing.T) {
	p := prepare(t)
	frozen := time.Now()
	p.options.Clock = func() time.Time { return frozen }
	OK(t, p.start())
	d := p.owned("d", "north")

	var ids [20]string
	var requests sync.WaitGroup
	for i := range ids { // without a location, each joins the one rotation
		requests.Go(func() { ids[i] = p.soap(forDevice("UpdateDeviceSslCertification", "d", "")).field("CorrelationUid") })
	}
	requests.Wait()
	slices.Sort(ids[:])
	Equal(t, "distinct ids", len(slices.Compact(slices.Clone(ids[:]))), len(ids))
	d.next().answer(oslp.Status_OK)
	for _, id := range ids {
		Equal(t, id, regexp.MustCompile(`^north\|\|\|d\|\|\|\d{17}$`).MatchString(id), true)
		Equal(t, id, p.result(pollFor("UpdateDeviceSslCertification", "d", id)).field("Result"), "OK")
	}
}

func TestScheduledTimeAndPriorityAreHonoured(t *testing.T) {
	p := start(t).owned("d", "north")
	at := p.clock.Now().Add(30 * day).In(time.FixedZone("", 3600)).Format(time.RFC3339)
	for id, priority := range map[string]int{"low": 1, "high": 8, "middle": 5} {
		p.image("version=R02&id=" + id)
		p.soap(message(fmt.Sprintf("%s<c:MessagePriority>%d</c:MessagePriority>", headers, priority), "UpdateFirmwareRequest",
			"<DeviceIdentification>d</DeviceIdentification><FirmwareIdentification>"+id+"</FirmwareIdentification><scheduled_time>"+at+"</scheduled_time>"))
	}
	p.register(9) // which brings forward only what may be sent
	p.soap(forDevice("GetFirmwareVersion", "d", ""))
	o := p.next()
	Equal(t, "the first request is for the version", o.message.GetFirmwareVersionRequest != nil, true)
	o.answer(oslp.Status_OK)
	p.awaitJob("d", in(fleet.Succeeded))

	p.clock.Advance(30 * day)
	for _, want := range []string{"high", "middle", "low"} {
		o := p.next()
		Equal(t, "next", o.message.GetUpdateFirmwareRequest().GetFirmwareUrl(), "/firmware/"+want)
		o.answer(oslp.Status_OK)
	}
}

func TestBadRequestsGetTheirFaultAndQueueNothing(t *testing.T) {
	r := start(t)
	r.owned("d", "north")
	r.owned("theirs", "south")
	r.owned("old", "north")
	call[api.Device](r, client.Post("devices", "old", "retire"))
	r.stranger("new").add(api.DeviceFields{Organisation: new("north")})
	before := r.status().Jobs

	good := forDevice("GetFirmwareVersion", "d", "")
	for _, tc := range []struct{ body, code, says string }{
		{"", "401", "not one XML document"},
		{good[:len(good)-9], "401", "XML syntax error"},
		{good + good, "401", "not one XML document"},
		{`<!DOCTYPE x [<!ENTITY a "b">]>` + good, "401", "DTD"},
		{good + strings.Repeat(" ", 1<<20), "401", "1 MB"},
		{forDevice("GetFirmwareVersion", "d", strings.Repeat("<a>", 5000)+strings.Repeat("</a>", 5000)), "401", "deep"},
		{strings.Replace(good, "xmlsoap.org/soap/envelope/", "w3.example/2003", 1), "401", "SOAP 1.1"},
		{strings.Replace(good, "<c:UserName>José</c:UserName>", "", 1), "401", "UserName is missing"},
		{strings.Replace(good, headers, headers+headers, 1), "401", "given twice"},
		{strings.Replace(good, headers, headers+"<c:MessagePriority>10</c:MessagePriority>", 1), "401", "0 to 9"},
		{forDevice("SetLight", "d", ""), "401", "no operation"},
		{forDevice("GetFirmwareVersion", fleet.DeviceID(strings.Repeat("x", 41)), ""), "401", "longer than 40"},
		{forDevice("SwitchFirmware", "d", "<Version>1234567</Version>"), "401", "longer than 6"},
		{forDevice("UpdateDeviceSslCertification", "d", certification(strings.Repeat("é", 51), "/")), "401", "102 bytes"},
		{forDevice("UpdateDeviceSslCertification", "d", certification("", "")), "401", "cannot be empty"},
		{forDevice("UpdateFirmware", "d", "<FirmwareIdentification>F</FirmwareIdentification><scheduledTime/>"), "401", "not expected"},
		{forDevice("UpdateFirmware", "d", "<FirmwareIdentification>F</FirmwareIdentification><scheduled_time>noon</scheduled_time>"), "401", "not a time"},
		{forDevice("UpdateFirmware", "d", "<FirmwareIdentification>F</FirmwareIdentification>"), "701", "UNKNOWN_FIRMWARE"},
		{forDevice("UpdateFirmware", "d", "<FirmwareIdentification>F</FirmwareIdentification><FirmwareModuleType>X</FirmwareModuleType>"), "401", "FUNCTIONAL"},
		{forDevice("GetFirmwareVersion", "&lt;none&gt;", ""), "201", "&lt;none&gt;"},
		{forDevice("GetFirmwareVersion", "new", ""), "202", "UNREGISTERED_DEVICE"},
		{forDevice("GetFirmwareVersion", "old", ""), "207", "INACTIVE_DEVICE"},
		{forDevice("GetFirmwareVersion", "theirs", ""), "301", "does not own"},
		{pollFor("GetFirmwareVersion", "theirs", "south|||theirs|||20160104145959438"), "301", "does not own"},
	} {
		got := r.soap(tc.body)
		Equal(t, tc.says, []string{fmt.Sprint(got.status), got.field("Code")}, []string{"500", tc.code})
		Contains(t, got.body, tc.says)
	}
	stranger := r.soapAs("wrong", good)
	Equal(t, "without a token", []string{fmt.Sprint(stranger.status), stranger.field("Code")}, []string{"401", "301"})
	Equal(t, "jobs", r.status().Jobs, before)
}

func TestOtherEncodingsAreOrdinary(t *testing.T) {
	r := start(t)
	OK(t, r.owned("dé", "north").listener.Close())
	body := strings.Replace(forDevice("GetFirmwareVersion", "d<!-- a comment -->é", ""), "<e:Body>", "<e:Body>\n<!-- another -->", 1)
	declared := func(name string) string { return `<?xml version="1.0" encoding="` + name + `"?>` + body }
	latin := charmap.ISO8859_1.NewEncoder()
	for name, tc := range map[string][2]string{
		"byte-order mark":    {"\ufeff" + declared("utf-8"), "text/xml"},
		"UTF-16":             {Must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(declared("UTF-16"))), "text/xml"},
		"UTF-16BE, unmarked": {Must(unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM).NewEncoder().String(body)), "text/xml; charset=utf-16be"},
		"declared Latin-1":   {Must(latin.String(declared("ISO-8859-1"))), "text/xml; charset=utf-8"},
		"Latin-1 by header":  {Must(latin.String(body)), "text/xml; charset=iso-8859-1"},
	} {
		request := Must(http.NewRequest(http.MethodPost, "", nil))
		request.SetBasicAuth("anyone", r.adminToken())
		got := r.send(http.MethodPost, r.soapURL(body), tc[0], "Content-Type", tc[1], "Authorization", request.Header.Get("Authorization"))
		Equal(t, name, got.field("DeviceId"), "dé")
	}
}
