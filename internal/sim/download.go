package sim

import (
	"bytes"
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

// download copies up to limit bytes to w. After a break it asks for the rest.
func (d *Device) download(domain, path string, w io.Writer, limit int64) (err error) {
	defer func() { d.locked(func() { d.lastError = err }) }()
	var have int64
	for try := 1; ; try++ {
		n, err := d.fleet.fetch("http://"+domain+path, have, w, limit-have)
		have += n
		hopeless := errors.Is(err, errForeignHost) || errors.Is(err, errNotFound)
		if err == nil || hopeless || try == downloadTries || !loop.Sleep(d.fleet.running, downloadPause) {
			return err
		}
	}
}

func (f *Fleet) fetch(url string, from int64, w io.Writer, limit int64) (int64, error) {
	defer f.link()()
	request, err := http.NewRequestWithContext(f.running, http.MethodGet, url, nil)
	if err != nil {
		return 0, fmt.Errorf("%w: %w", errNotFound, err)
	}
	if from > 0 {
		request.Header.Set("Range", fmt.Sprintf("bytes=%d-", from))
	}
	response, err := f.web.Do(request)
	if err != nil {
		return 0, err
	}
	defer response.Body.Close()
	switch response.StatusCode {
	case http.StatusOK:
		if _, err := io.CopyN(io.Discard, response.Body, from); err != nil {
			return 0, err
		}
	case http.StatusPartialContent:
	case http.StatusNotFound:
		return 0, fmt.Errorf("%s: %w", url, errNotFound)
	default:
		return 0, fmt.Errorf("%s: %s", url, response.Status)
	}
	return io.Copy(w, io.LimitReader(response.Body, limit))
}

// installCertificate keeps a certificate that is for the device's own key and
// valid by its clock, and reports any other.
func (d *Device) installCertificate(domain, path string) {
	var file bytes.Buffer
	if d.download(domain, path, &file, maxCertificate) != nil {
		return // OSLP has no event for this
	}
	der := file.Bytes()
	if block, _ := pem.Decode(der); block != nil {
		der = block.Bytes
	}
	c, err := x509.ParseCertificate(der)
	now := d.fleet.options.Clock()
	if err != nil || !d.key.PublicKey.Equal(c.PublicKey) || now.Before(c.NotBefore) || now.After(c.NotAfter) || d.Trouble() == Distrusting {
		d.Report(oslp.Event_SECURITY_EVENTS_INVALID_CERTIFICATE)
		return
	}
	d.locked(func() { d.certificate = c })
}
