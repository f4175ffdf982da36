package sim

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"time"
	"unique"

	"github.com/lamplighter-pki/lamplighter/internal/loop"
	"github.com/lamplighter-pki/lamplighter/oslp"
)

const (
	downloadTries   = 3
	downloadPause   = time.Second
	downloadTimeout = 10 * time.Minute
	maxCertificate  = 64 << 10
)

var (
	errForeignHost = errors.New("not on loopback, and not named by --download-host")
	errNotFound    = errors.New("not found")
)

type dialFunc = func(ctx context.Context, network, address string) (net.Conn, error)

// onlyTo refuses any host but loopback and those named, without resolving it.
func onlyTo(hosts []string, dial dialFunc) dialFunc {
	return func(ctx context.Context, network, address string) (net.Conn, error) {
		host, port, _ := net.SplitHostPort(address)
		if host == "localhost" {
			host = "127.0.0.1"
		}
		if ip, _ := netip.ParseAddr(host); !ip.IsLoopback() && !slices.Contains(hosts, host) {
			return nil, fmt.Errorf("%s is %w", host, errForeignHost)
		}
		return dial(ctx, network, net.JoinHostPort(host, port))
	}
}

// A transfer is one file on its way to a device.
type transfer struct {
	url         string
	to          io.Writer
	have, limit int64
	header      http.Header
}

// download copies up to limit bytes to w. After a break it asks for the rest.
func (d *Device) download(domain, path string, w io.Writer, limit int64) (_ http.Header, err error) {
	defer func() { d.locked(func() { d.lastError = err }) }()
	t := &transfer{url: "http://" + domain + path, to: w, limit: limit}
	for try := 1; ; try++ {
		err := d.fleet.fetch(t)
		hopeless := errors.Is(err, errForeignHost) || errors.Is(err, errNotFound)
		if err == nil || hopeless || try == downloadTries || !loop.Sleep(d.fleet.running, downloadPause) {
			return t.header, err
		}
	}
}

// fetch, like a device, uses no proxy, follows no redirect and keeps no connection.
func (f *Fleet) fetch(t *transfer) error {
	defer f.link()()
	request, err := http.NewRequest(http.MethodGet, t.url, nil)
	if err != nil {
		return fmt.Errorf("%w: %w", errNotFound, err)
	}
	if t.have > 0 {
		request.Header.Set("Range", fmt.Sprintf("bytes=%d-", t.have))
	}
	ctx, cancel := context.WithTimeout(f.running, downloadTimeout)
	defer cancel()
	conn, err := f.dial(ctx, "tcp", net.JoinHostPort(request.URL.Hostname(), cmp.Or(request.URL.Port(), "80")))
	if err != nil {
		return err
	}
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	defer conn.Close()
	request.Close = true
	var head bytes.Buffer
	if err := request.Write(&head); err != nil {
		return fmt.Errorf("%w: %w", errNotFound, err)
	} else if _, err := head.WriteTo(conn); err != nil {
		return err
	}
	response, err := http.ReadResponse(bufio.NewReaderSize(conn, 2048), request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	defer conn.Close() // first, or the rest of the body would be read
	switch response.StatusCode {
	case http.StatusOK:
		if _, err := io.CopyN(io.Discard, response.Body, t.have); err != nil {
			return err
		}
	case http.StatusPartialContent:
	case http.StatusNotFound:
		return fmt.Errorf("%s: %w", t.url, errNotFound)
	default:
		return fmt.Errorf("%s: %s", t.url, response.Status)
	}
	t.header = response.Header
	n, err := io.Copy(t.to, io.LimitReader(response.Body, t.limit-t.have))
	t.have += n
	return err
}

// installCertificate keeps a certificate that is for the device's own key and
// valid by its clock, or a file of CAs, and reports any other.
func (d *Device) installCertificate(domain, path string) {
	loop.GrowStack()
	var file bytes.Buffer
	if _, err := d.download(domain, path, &file, maxCertificate); err != nil {
		return // OSLP has no event for this
	}
	ders := certificatesIn(file.Bytes())
	first, err := x509.ParseCertificate(ders[0])
	now, trouble := d.fleet.options.Clock(), d.Trouble()
	switch {
	case err != nil, !first.IsCA && !d.key.PublicKey.Equal(first.PublicKey), now.Before(first.NotBefore), now.After(first.NotAfter), trouble == Distrusting:
		d.Report(oslp.Event_SECURITY_EVENTS_INVALID_CERTIFICATE)
	case trouble == Stale:
	case first.IsCA:
		d.locked(func() { d.roots = share(ders) })
	default:
		d.locked(func() { d.certificate, d.notAfter, d.chain = first.Raw, first.NotAfter, share(ders[1:]) })
	}
}

// certificatesIn returns the blocks of a PEM file, or else the file itself.
func certificatesIn(file []byte) (ders [][]byte) {
	for block, rest := pem.Decode(file); block != nil; block, rest = pem.Decode(rest) {
		ders = append(ders, block.Bytes)
	}
	if ders == nil {
		return [][]byte{file}
	}
	return ders
}

// A shared holds CA certificates once, for all the devices that have them.
type shared unique.Handle[string]

func share(ders [][]byte) shared { return shared(unique.Make(string(slices.Concat(ders...)))) }

func (s shared) parse() (certificates []*x509.Certificate) {
	if s != (shared{}) {
		certificates, _ = x509.ParseCertificates([]byte(unique.Handle[string](s).Value())) // none, if one is malformed
	}
	return certificates
}
