package e2e

import (
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/lamplighter-pki/lamplighter/config"
	"github.com/lamplighter-pki/lamplighter/internal/api"
	"github.com/lamplighter-pki/lamplighter/internal/client"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	. "github.com/lamplighter-pki/lamplighter/internal/testkit"
	"github.com/lamplighter-pki/lamplighter/oslp"
)

func logged(r *rig, text string) bool { return strings.Contains(r.log.String(), text) }

func (p *puppet) ignored(sequence uint16, m *oslp.Message) {
	p.Helper()
	if response, err := p.call(sequence, m); !errors.Is(err, oslp.ErrNoAnswer) {
		p.Fatalf("got %v and %v, want no answer", response, err)
	}
}

func TestRegistrationTakesEffectWhenConfirmed(t *testing.T) {
	p := start(t).stranger("d").add(api.DeviceFields{Address: new("127.0.0.9:1")})
	p.ip = []byte{192, 0, 2, 1} // outside the networks, so it is not dialled
	before := p.device("d")
	challenge := Must(p.call(500, p.registration(7)))
	Equal(t, "the device after step 1", p.device("d"), before)

	r := challenge.GetRegisterDeviceResponse()
	told := Must(time.Parse(oslp.TimeLayout, r.GetCurrentTime()))
	if r.GetRandomDevice() != 7 || r.LocationInfo != nil || told.Before(before.AddedAt.Truncate(time.Second)) || told.After(time.Now()) {
		t.Errorf("got %v", r)
	}
	wrong := confirmation(challenge)
	wrong.ConfirmRegisterDeviceRequest.RandomPlatform = new(r.GetRandomPlatform() ^ 1)
	p.ignored(501, wrong)
	p.ignored(508, confirmation(challenge))

	for range 2 { // the second time as if the answer was lost
		Equal(t, "window", Must(p.call(501, confirmation(challenge))).GetConfirmRegisterDeviceResponse().GetSequenceWindow(), 6)
	}
	after := p.device("d")
	Equal(t, "address", after.Address, "192.0.2.1:1")
	Equal(t, "sequence", *after.Sequence, 501)
}

func TestReplayedRegistrationChangesNothing(t *testing.T) {
	p := start(t).stranger("d").add(api.DeviceFields{})
	recorded := confirmation(Must(p.call(10, p.registration(1))))
	Must(p.call(11, recorded))
	p.comply()

	honest := Must(p.call(900, p.registration(2)))
	Must(p.call(10, p.registration(1)))
	Must(p.call(901, confirmation(honest))) // the replay did not displace it

	replayed := Must(p.call(10, p.registration(1)))
	for range 20 { // nor can the challenge be drawn again until the recording fits
		again := Must(p.call(10, p.registration(1)))
		Equal(t, "challenge", again.GetRegisterDeviceResponse().GetRandomPlatform(), replayed.GetRegisterDeviceResponse().GetRandomPlatform())
	}
	Equal(t, "sequence", *p.device("d").Sequence, 901)
}

func TestLocationIsSentWhenGiven(t *testing.T) {
	r := start(t, func(c *config.Config) { c.Devices.TimeOffset = new(-180) })
	p := r.stranger("d").add(api.DeviceFields{Latitude: new(-34.603722), Longitude: new(-58.381592)})
	at := Must(p.call(1, p.registration(1))).GetRegisterDeviceResponse().GetLocationInfo()
	Equal(t, "location", []int32{at.GetTimeOffset(), at.GetLatitude(), at.GetLongitude()}, []int32{-180, -34603722, -58381592})
}

func TestUIDOfAnotherDeviceIsRefused(t *testing.T) {
	r := start(t)
	owner, thief := r.puppet("owner", 1), r.stranger("thief").add(api.DeviceFields{})
	thief.uid = owner.uid
	thief.ignored(1, thief.registration(1))
	Eventually(t, "it is counted", func() bool { return strings.Contains(r.metrics(), `refused_total{reason="uid_taken"} 1`) })
}

func TestRegistrationBringsPendingWorkAtOnce(t *testing.T) {
	p := start(t).stranger("d").add(api.DeviceFields{})
	p.rotate("d")
	p.awaitJob("d", because(fleet.ReasonUnregistered))
	p.register(1)
	p.next().reply(nil)
	p.awaitJob("d", because(fleet.ReasonNoAnswer))
	p.register(300)
	Equal(t, "sequence", p.next().sequence, 301)
}

func TestEventsAreRecordedOnceAndOnlyInTheWindow(t *testing.T) {
	p := start(t).puppet("d", 100)
	p.comply()
	Equal(t, "unknown event", p.report(102, 4242, "first\xff"), oslp.Status_OK)
	Equal(t, "repeated", p.report(102, 4242, "first\xff"), oslp.Status_OK)
	Equal(t, "outside the window", p.report(110, 2000, ""), oslp.Status_REJECTED)
	events := every[api.Event](p.rig, "devices/d/events", nil)
	Equal(t, "events", events, []api.Event{{At: p.device("d").LastSeen, Number: 4242, Description: "first\uFFFD"}})
}

func TestRetiredDeviceIsRefused(t *testing.T) {
	p := start(t).puppet("d", 1)
	p.next()
	call[api.Device](p.rig, client.Post("devices", "d", "retire"))
	Equal(t, "job", p.jobs("d")[0].Reason, fleet.ReasonRetired)
	p.ignored(1, p.registration(1))
	ErrorSays(t, p.refusal(client.Post("devices", "d", "rotate")), "retired")
	Equal(t, "devices", p.status().Devices, api.DeviceCounts{Retired: 1})
}

func TestFloodOfBadEnvelopesIsCountedAndChangesNothing(t *testing.T) {
	r := start(t)
	known, unknown := r.stranger("known").add(api.DeviceFields{}), r.stranger("un\nknown")
	valid := Must(oslp.Seal(known.key, known.uid, 1, known.registration(1))).Bytes()
	device, records := Must(r.server.Store().Device(t.Context(), "known")), len(r.records())

	const each = 200
	for reason, wire := range map[string][]byte{
		"malformed":      valid[:150],
		"oversized":      append(valid[:142:142], 0xff, 0xff),
		"signature":      append(make([]byte, 128), valid[128:]...),
		"unknown_device": Must(oslp.Seal(unknown.key, unknown.uid, 1, unknown.registration(1))).Bytes(),
	} {
		for range each {
			conn := Must(net.Dial("tcp", r.server.OSLPAddress())).(*net.TCPConn)
			Must(conn.Write(wire))
			OK(t, conn.CloseWrite())
			answer, _ := io.ReadAll(conn)
			Equal(t, "answer to "+reason, len(answer), 0)
			OK(t, conn.Close())
		}
		Contains(t, r.metrics(), fmt.Sprintf("lamplighter_oslp_refused_total{reason=%q} %d", reason, each))
	}
	Equal(t, "device", Must(r.server.Store().Device(t.Context(), "known")), device)
	Equal(t, "records", len(r.records()), records)
	if lines := strings.Count(r.log.String(), "refused an OSLP message"); lines == 0 || lines > each/4 {
		t.Errorf("%d log lines for %d refusals", lines, 4*each)
	}
}
