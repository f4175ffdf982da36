package oslp

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"encoding/asn1"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"errors"
	"math/big"
	"os"
	"testing"
	"testing/iotest"

	"google.golang.org/protobuf/encoding/prototext"
	"google.golang.org/protobuf/proto"
)

// vectors are envelopes that GXF's own Java codec encoded and judged.
type vectors struct {
	PublicKeys map[string][]byte `json:"public_keys"`
	Envelopes  []struct {
		Name, UID, Message, Payload, Wire string

		VerifyWith string `json:"verify_with"`
		Valid      bool
		Sequence   uint16
	}
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func loadVectors(t testing.TB) vectors {
	t.Helper()
	var v vectors
	if err := json.Unmarshal(must(os.ReadFile("testdata/envelopes.json")), &v); err != nil {
		t.Fatal(err)
	}
	return v
}

func newKey() *ecdsa.PrivateKey { return must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)) }

func certificateRequest() *Message {
	return &Message{UpdateDeviceSslCertificationRequest: &UpdateDeviceSslCertificationRequest{
		CertificateDomain: new("cert-server"), CertificateUrl: new("/certs/new-cert.pem"),
	}}
}

func certificateOK() *Message {
	return &Message{UpdateDeviceSslCertificationResponse: &UpdateDeviceSslCertificationResponse{Status: Status_OK.Enum()}}
}

func TestAgreesWithGXFCodec(t *testing.T) {
	all := loadVectors(t)
	if len(all.Envelopes) != 36 {
		t.Fatalf("%d vectors, want 36", len(all.Envelopes))
	}
	for _, v := range all.Envelopes {
		t.Run(v.Name, func(t *testing.T) {
			e, err := ReadEnvelope(iotest.OneByteReader(bytes.NewReader(must(hex.DecodeString(v.Wire)))))
			if err == nil {
				err = e.Verify(must(ParsePublicKey(all.PublicKeys[v.VerifyWith])))
			}
			if (err == nil) != v.Valid {
				t.Fatalf("valid = %v, but got error %v", v.Valid, err)
			}
			if !v.Valid {
				return
			}
			if uid := e.UID(); e.Sequence() != v.Sequence || hex.EncodeToString(uid[:]) != v.UID {
				t.Errorf("sequence %d and UID %x, want %d and %s", e.Sequence(), uid, v.Sequence, v.UID)
			}
			want := new(Message)
			if err := prototext.Unmarshal([]byte(v.Message), want); err != nil {
				t.Fatal(err)
			}
			if got, err := e.Message(); err != nil || !proto.Equal(got, want) {
				t.Errorf("decoded %v, %v; want %v", got, err, want)
			}
			ours := must(Seal(newKey(), e.UID(), v.Sequence, want)).Bytes()
			if got := hex.EncodeToString(ours[payloadAt:]); got != v.Payload {
				t.Errorf("payload %s, want %s", got, v.Payload)
			}
			if !bytes.Equal(ours[sequenceAt:], e.Bytes()[sequenceAt:]) {
				t.Errorf("signed bytes %x, want %x", ours[sequenceAt:], e.Bytes()[sequenceAt:])
			}
		})
	}
}

func TestSignatureEndingInZeroVerifies(t *testing.T) {
	key := newKey()
	for range 10_000 { // one signature in 256 does
		e := must(Seal(key, UID{}, 1, certificateOK()))
		if e.wire[e.wire[1]+1] == 0 {
			if err := e.Verify(&key.PublicKey); err != nil {
				t.Fatal(err)
			}
			return
		}
	}
	t.Fatal("no signature ended in zero")
}

func TestReshapedSignatureIsStillAReplay(t *testing.T) {
	key := newKey()
	original := must(Seal(key, UID{}, 8, certificateOK()))
	var signature struct{ R, S *big.Int }
	must(asn1.Unmarshal(original.wire, &signature))
	signature.S.Sub(elliptic.P256().Params().N, signature.S)
	wire := append(make([]byte, sequenceAt), original.wire[sequenceAt:]...)
	copy(wire, must(asn1.Marshal(signature)))

	twin := must(ReadEnvelope(bytes.NewReader(wire)))
	if err := twin.Verify(&key.PublicKey); err != nil {
		t.Fatalf("the twin should verify: %v", err)
	}
	if err := (Window{}).Accept(original.Receipt()).Check(twin.Receipt()); !errors.Is(err, ErrReplayed) {
		t.Errorf("got %v, want a replay", err)
	}
}

func TestRefusesBadPayloads(t *testing.T) {
	report := &EventNotificationRequest{}
	for range MaxEvents + 1 {
		report.Notifications = append(report.Notifications, &EventNotification{Event: Event(9).Enum()})
	}
	for name, payload := range map[string][]byte{
		"empty":            nil,
		"not protobuf":     {0xff, 0xff},
		"lighting message": {0x2a, 0x00},
		"missing status":   {0xc2, 0x02, 0x00},
		"two messages":     append(must(proto.Marshal(certificateRequest())), must(proto.Marshal(certificateOK()))...),
		"seven events":     must(proto.Marshal(&Message{EventNotificationRequest: report})),
	} {
		wire := append(binary.BigEndian.AppendUint16(make([]byte, lengthAt), uint16(len(payload))), payload...)
		if _, err := must(ReadEnvelope(bytes.NewReader(wire))).Message(); !errors.Is(err, ErrMalformed) {
			t.Errorf("%s: got %v, want ErrMalformed", name, err)
		}
	}
}

func TestOversizedEnvelopeIsRefusedFromItsHeader(t *testing.T) {
	header := binary.BigEndian.AppendUint16(make([]byte, lengthAt), maxPayload+1)
	if _, err := ReadEnvelope(bytes.NewReader(header)); !errors.Is(err, ErrTooLarge) {
		t.Errorf("got %v, want ErrTooLarge", err)
	}
}

func FuzzReadEnvelope(f *testing.F) {
	all := loadVectors(f)
	key := must(ParsePublicKey(all.PublicKeys["device"]))
	signed := map[string]bool{}
	for _, v := range all.Envelopes {
		wire := must(hex.DecodeString(v.Wire))
		f.Add(wire)
		if v.Valid && v.VerifyWith == "device" {
			signed[string(wire[sequenceAt:])] = true
		}
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		e, err := ReadEnvelope(bytes.NewReader(data))
		if err != nil {
			return
		}
		if !bytes.HasPrefix(data, e.Bytes()) {
			t.Error("the envelope is not the bytes that were read")
		}
		if m, err := e.Message(); err == nil && proto.CheckInitialized(m) != nil {
			t.Errorf("accepted the incomplete message %v", m)
		}
		if e.Verify(key) == nil && !signed[string(e.Bytes()[sequenceAt:])] {
			t.Error("verified bytes that the device never signed")
		}
	})
}
