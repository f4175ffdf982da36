package server

import (
	"cmp"
	"context"
	"net"
	"net/netip"

	"github.com/lamplighter-pki/lamplighter/internal/crowd"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
)

// How many connections each listener holds at once.
const (
	maxAPIConnections    = 1024
	maxDeviceConnections = 8192
)

type listeners struct {
	api, files, oslp net.Listener
	filesTLS         net.Listener // nil when off
}

func (l listeners) close() {
	for _, listener := range []net.Listener{l.api, l.files, l.filesTLS, l.oslp} {
		if listener != nil {
			_ = listener.Close()
		}
	}
}

func (s *Server) listen(ctx context.Context) error {
	c, l := s.options.Config, &s.listeners
	for _, spec := range []struct {
		listener      *net.Listener
		flag, address string
		limit         int
	}{
		{&l.api, "--api", c.API, maxAPIConnections},
		{&l.files, "--files", c.Files, maxDeviceConnections},
		{&l.filesTLS, "--files-tls", c.FilesTLS, maxDeviceConnections},
		{&l.oslp, "--oslp", c.OSLP, maxDeviceConnections},
	} {
		if spec.address == "" {
			continue
		}
		// Every connection has a deadline, so keep-alive probes would add nothing.
		plain := net.ListenConfig{KeepAlive: -1}
		plain.SetMultipathTCP(false) // no device speaks it, and falling back costs each connection
		listener, err := plain.Listen(ctx, "tcp", spec.address)
		if err != nil {
			return problem.Unavailable.Errorf("%w", err).WithHint("%s chooses another address", spec.flag)
		}
		*spec.listener = crowd.Limit(listener, crowd.Limits{Connections: spec.limit, Rate: c.SourceRate})
	}
	return nil
}

// APIURL returns where a client on this machine finds the API.
func (s *Server) APIURL() string {
	if s.options.Config.APIUsesTLS() {
		return "https://" + localAddress(s.listeners.api)
	}
	return "http://" + localAddress(s.listeners.api)
}

// OSLPAddress returns where a device on this machine finds the platform.
func (s *Server) OSLPAddress() string { return localAddress(s.listeners.oslp) }

// FilesTLSAddress is the same for the HTTPS files listener, which must be on.
func (s *Server) FilesTLSAddress() string { return localAddress(s.listeners.filesTLS) }

// Domain returns the name that devices are told to download from.
func (s *Server) Domain() string {
	return cmp.Or(s.options.Config.Domain, s.listeners.files.Addr().String())
}

func localAddress(l net.Listener) string {
	address := l.Addr().(*net.TCPAddr).AddrPort()
	if address.Addr().IsUnspecified() {
		address = netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), address.Port())
	}
	return netip.AddrPortFrom(address.Addr().Unmap(), address.Port()).String()
}
