package oslp_test

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"fmt"
	"net"

	"github.com/lamplighter-pki/lamplighter/oslp"
)

// A platform asks a device for its firmware version.
func Example() {
	platformKey, _ := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	deviceKey, _ := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	ctx, stop := context.WithCancel(context.Background())
	defer stop()

	device := oslp.Server{Handler: func(_ context.Context, _ net.Addr, request *oslp.Envelope) (*oslp.Envelope, error) {
		if err := request.Verify(&platformKey.PublicKey); err != nil {
			return nil, err
		}
		return oslp.Seal(deviceKey, request.UID(), request.Sequence()+1, &oslp.Message{
			GetFirmwareVersionResponse: &oslp.GetFirmwareVersionResponse{FirmwareVersion: new("R01")},
		})
	}}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		panic(err)
	}
	go func() { _ = device.Serve(ctx, listener) }()

	platform := oslp.Client{Key: platformKey}
	peer := oslp.Peer{Address: listener.Addr().String(), Key: &deviceKey.PublicKey}
	window := oslp.Window{Sequence: 4711}
	response, receipt, err := platform.Call(ctx, peer, window.Sequence, &oslp.Message{
		GetFirmwareVersionRequest: &oslp.GetFirmwareVersionRequest{},
	})
	if err != nil {
		panic(err)
	}
	if err := window.Check(receipt); err != nil {
		panic(err)
	}
	window = window.Accept(receipt)

	fmt.Println(response.GetGetFirmwareVersionResponse().GetFirmwareVersion(), window.Sequence)
	fmt.Println(window.Check(receipt))
	// Output:
	// R01 4712
	// replayed message
}
