package sim

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"fmt"
	"net"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
)

// TLSPort returns where the devices serve TLS. They share it, and a caller picks
// one by giving its id as the server name.
func (f *Fleet) TLSPort() uint16 { return f.tlsListener.Addr().(*net.TCPAddr).AddrPort().Port() }

func (f *Fleet) serveTLS() {
	defer context.AfterFunc(f.running, func() { _ = f.tlsListener.Close() })()
	settings := &tls.Config{MinVersion: tls.VersionTLS12, SessionTicketsDisabled: true, GetCertificate: func(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
		d := f.byUID[uidOf(f.options.Seed, fleet.DeviceID(hello.ServerName))]
		if d == nil || d.Trouble() == Offline {
			return nil, fmt.Errorf("%w: %s", errSilent, hello.ServerName)
		}
		return d.served()
	}}
	for conn, err := f.tlsListener.Accept(); err == nil; conn, err = f.tlsListener.Accept() {
		f.tasks.Go(func() {
			defer conn.Close()
			_ = conn.SetDeadline(time.Now().Add(10 * time.Second))
			_ = tls.Server(conn, settings).HandshakeContext(f.running) // there is nothing more to it
		})
	}
}

// served returns the installed certificate, or the self-signed one from the factory.
func (d *Device) served() (_ *tls.Certificate, err error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.certificate != nil {
		return &tls.Certificate{Certificate: [][]byte{d.certificate}, PrivateKey: d.key}, nil
	}
	if d.factory == nil {
		made := d.fleet.options.Clock().AddDate(-1, 0, 0)
		template := &x509.Certificate{Subject: pkix.Name{CommonName: string(d.ID)}, NotBefore: made, NotAfter: made.AddDate(2, 0, 0)}
		d.factory, err = x509.CreateCertificate(rand.Reader, template, template, d.key.Public(), d.key)
	}
	return &tls.Certificate{Certificate: [][]byte{d.factory}, PrivateKey: d.key}, err
}
