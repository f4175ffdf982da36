package sim

import (
	"bytes"
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/loop"
	"github.com/lamplighter-pki/lamplighter/internal/pemfile"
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

// newWebClient returns a client that, like a device, uses no proxy, follows no
// redirect and keeps no connection.
func newWebClient(hosts []string) *http.Client {
	dialer := &net.Dialer{KeepAlive: -1}
	return &http.Client{
		Timeout:       downloadTimeout,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		Transport:     &http.Transport{DisableKeepAlives: true, DisableCompression: true, DialContext: onlyTo(hosts, dialer.DialContext)},
	}
}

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

func (f *Fleet) fetch(t *transfer) error {
	defer f.link()()
	request, err := http.NewRequestWithContext(f.running, http.MethodGet, t.url, nil)
	if err != nil {
		return fmt.Errorf("%w: %w", errNotFound, err)
	}
	if t.have > 0 {
		request.Header.Set("Range", fmt.Sprintf("bytes=%d-", t.have))
	}
	response, err := f.web.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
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
	var file bytes.Buffer
	if _, err := d.download(domain, path, &file, maxCertificate); err != nil {
		return // OSLP has no event for this
	}
	found, _ := x509.ParseCertificates(slices.Concat(pemfile.Scan(file.Bytes()).Certificates...))
	now, trouble := d.fleet.options.Clock(), d.Trouble()
	switch {
	case len(found) == 0, !found[0].IsCA && !d.key.PublicKey.Equal(found[0].PublicKey), now.Before(found[0].NotBefore), now.After(found[0].NotAfter), trouble == Distrusting:
		d.Report(oslp.Event_SECURITY_EVENTS_INVALID_CERTIFICATE)
	case trouble == Stale:
	case found[0].IsCA:
		d.locked(func() { d.roots = found })
	default:
		d.locked(func() { d.certificate, d.chain = found[0], found[1:] })
	}
}
