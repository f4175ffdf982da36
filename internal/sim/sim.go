// Package sim simulates a fleet of devices behind one listener. Each has its own
// key and sequence number, speaks real OSLP over TCP, and downloads over HTTP.
package sim

import (
	"bytes"
	"cmp"
	"context"
	"crypto/ecdsa"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/loop"
	"github.com/lamplighter-pki/lamplighter/oslp"
)

// Options describe a simulated fleet.
type Options struct {
	Devices int
	// Prefix starts each id. With Seed it decides the keys, so that a simulator
	// which is started again is the same fleet. Such keys are no secret.
	Prefix string
	Seed   uint64
	// Listen is the address of all the devices, and Platform that of their platform.
	Listen, Platform string
	// TLSListen is where they serve TLS. The default is any port on their host.
	TLSListen   string
	PlatformKey *ecdsa.PublicKey
	// Shares says what part of the fleet has each trouble.
	Shares map[Trouble]float64
	// Delay is how long a slow device takes to answer.
	Delay time.Duration
	// DownloadHosts are the hosts, beside loopback, that devices may download from.
	DownloadHosts []string
	// Clock is the devices' idea of the time. It defaults to the real one.
	Clock func() time.Time
}

// A Fleet is a set of simulated devices.
type Fleet struct {
	options               Options
	listener, tlsListener net.Listener
	address               netip.AddrPort
	dial                  dialFunc

	Devices []*Device
	byUID   map[oslp.UID]*Device

	// unregistered holds each device at most once, so a send never blocks.
	unregistered chan *Device
	// running ends when the fleet stops, and tasks is what devices do meanwhile.
	running context.Context
	stop    context.CancelFunc
	tasks   sync.WaitGroup
	obeying atomic.Int64
	// links bounds the connections that the devices have open.
	links chan struct{}
}

// New makes the devices and binds their listener. [Fleet.Run] must follow.
func New(o Options) (*Fleet, error) {
	if o.Clock == nil {
		o.Clock = time.Now
	}
	o.Prefix = cmp.Or(o.Prefix, "sim-")
	troubles, err := deal(o.Devices, o.Shares, o.Seed)
	if err != nil {
		return nil, err
	}
	f := &Fleet{
		options: o, dial: onlyTo(o.DownloadHosts, (&net.Dialer{KeepAlive: -1}).DialContext), byUID: map[oslp.UID]*Device{},
		unregistered: make(chan *Device, o.Devices), links: make(chan struct{}, 512),
	}
	f.running, f.stop = context.WithCancel(context.Background())
	for i, trouble := range troubles {
		id, err := fleet.ParseDeviceID(fmt.Sprintf("%s%06d", o.Prefix, i+1))
		if err != nil {
			return nil, err
		}
		d, err := newDevice(f, id, trouble)
		if err != nil {
			return nil, err
		}
		f.Devices, f.byUID[d.uid] = append(f.Devices, d), d
	}

	plain := net.ListenConfig{KeepAlive: -1}
	plain.SetMultipathTCP(false)
	if f.listener, err = plain.Listen(f.running, "tcp4", o.Listen); err != nil {
		return nil, err
	}
	f.address = f.listener.Addr().(*net.TCPAddr).AddrPort()
	if f.address.Addr().IsUnspecified() {
		return nil, errors.Join(errors.New("devices report the address they listen on, so it cannot be a wildcard"), f.listener.Close())
	}
	if f.tlsListener, err = net.Listen("tcp4", cmp.Or(o.TLSListen, f.address.Addr().String()+":0")); err != nil {
		return nil, errors.Join(err, f.listener.Close())
	}
	return f, nil
}

// WriteInventory writes the fleet as a CSV file for device import.
func (f *Fleet) WriteInventory(w io.Writer) error {
	out := csv.NewWriter(w)
	_ = out.Write([]string{"id", "public_key", "address", "model"}) // errors stay until the flush
	for _, d := range f.Devices {
		key, err := fleet.PublicKeyOf(d.key.Public())
		if err != nil {
			return err
		}
		_ = out.Write([]string{string(d.ID), key.Base64(), f.address.String(), d.Model})
	}
	out.Flush()
	return out.Error()
}

// IsInventory reports whether a file holds no devices but simulated ones, and so
// can be written over.
func IsInventory(file []byte) bool {
	_, rows, _ := bytes.Cut(file, []byte("\n"))
	for row := range bytes.Lines(rows) {
		if !bytes.Contains(row, []byte(","+modelPrefix)) {
			return false
		}
	}
	return len(rows) > 0 || len(file) == 0
}

// Run has every device register, and answers for them until ctx ends.
func (f *Fleet) Run(ctx context.Context) error {
	defer context.AfterFunc(ctx, f.stop)()
	for _, d := range f.Devices {
		d.Register()
	}
	f.tasks.Go(f.serveTLS)
	for range registrars {
		f.tasks.Go(f.registerAll)
	}
	err := (&oslp.Server{Handler: f.answer, Timeout: f.options.Delay + time.Minute}).Serve(f.running, f.listener)
	f.stop()
	f.tasks.Wait()
	return err
}

func (f *Fleet) answer(_ context.Context, _ net.Addr, request *oslp.Envelope) (*oslp.Envelope, error) {
	loop.GrowStack()
	d := f.byUID[request.UID()]
	if d == nil {
		return nil, errSilent
	}
	return d.answer(request)
}

// link waits for room to open a connection.
func (f *Fleet) link() (release func()) {
	f.links <- struct{}{}
	return func() { <-f.links }
}

// Stats sum up what the devices have done.
type Stats struct {
	// Registered and Certified count devices: those that the platform knows, and
	// those that hold a certificate that is valid now.
	Registered, Certified int
	// Requests counts those that a device acted on. Overlaps counts those that
	// came while the same device was still busy with another.
	Requests, Overlaps int
	// LastError is why a device last failed to download, if one has.
	LastError error
}

// Stats returns the fleet's figures.
func (f *Fleet) Stats() (s Stats) {
	now := f.options.Clock()
	for _, d := range f.Devices {
		d.mu.Lock()
		if d.registrations > 0 {
			s.Registered++
		}
		if now.Before(d.notAfter) {
			s.Certified++
		}
		s.Requests, s.Overlaps, s.LastError = s.Requests+d.requests, s.Overlaps+d.overlaps, cmp.Or(d.lastError, s.LastError)
		d.mu.Unlock()
	}
	return s
}

// Busy reports whether a device is still at work on something that it said OK to.
// The service sees a download end a moment before the device has installed the file.
func (f *Fleet) Busy() bool { return f.obeying.Load() > 0 }
