package config

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// maxDomain leaves room for the closing zero byte in a device's 100-byte field.
const maxDomain = 99

var hostName = regexp.MustCompile(`^[A-Za-z0-9]([A-Za-z0-9-]*[A-Za-z0-9])?(\.[A-Za-z0-9]([A-Za-z0-9-]*[A-Za-z0-9])?)*$`)

// Networks returns the addresses at which devices may be dialled. Unless
// Devices.Networks says otherwise, these are the private ranges, and loopback
// for as long as the OSLP listener is itself on loopback.
func (c *Config) Networks() []netip.Prefix {
	if c.Devices.Networks != nil {
		return c.Devices.Networks
	}
	ranges := []string{"10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16", "fc00::/7"}
	if isLoopback(c.OSLP) {
		ranges = append(ranges, "127.0.0.0/8", "::1/128")
	}
	networks := make([]netip.Prefix, len(ranges))
	for i, r := range ranges {
		networks[i] = netip.MustParsePrefix(r)
	}
	return networks
}

// APIUsesTLS reports whether the API listener speaks TLS. It does whenever a
// token could leave the machine, or certificates are configured for it.
func (c *Config) APIUsesTLS() bool {
	return !isLoopback(c.API) || c.TLS.Certificate != "" || c.SOAP.ClientCA != ""
}

func isLoopback(address string) bool {
	h, _, _ := net.SplitHostPort(address)
	ip, _ := netip.ParseAddr(h)
	return h == "localhost" || ip.IsLoopback()
}

func isWildcard(address string) bool {
	h, _, _ := net.SplitHostPort(address)
	ip, _ := netip.ParseAddr(h)
	return h == "" || ip.IsUnspecified()
}

func host(s string) (string, error) {
	if _, err := netip.ParseAddr(s); err != nil && !hostName.MatchString(s) {
		return "", errors.New("want a host name or an IP address")
	}
	return s, nil
}

func listenAddress(s string) (string, error) {
	h, port, errSplit := net.SplitHostPort(s)
	_, errHost := orEmpty(host)(h)
	_, errPort := strconv.ParseUint(port, 10, 16)
	if errors.Join(errSplit, errHost, errPort) != nil {
		return "", errors.New("want host:port, such as 127.0.0.1:8080")
	}
	return s, nil
}

func domain(s string) (string, error) {
	_, errAddress := listenAddress(s)
	if !hostName.MatchString(s) && (errAddress != nil || isWildcard(s)) || len(s) > maxDomain {
		return "", errors.New("want a server name of at most 99 bytes, without a scheme or a path, such as certs.example.org")
	}
	return s, nil
}

func webURL(schemes ...string) parser[string] {
	return func(s string) (string, error) {
		if u, err := url.Parse(s); err != nil || !slices.Contains(schemes, u.Scheme) || u.Host == "" || u.User != nil || strings.Contains(s, " ") {
			return "", fmt.Errorf("want an %s URL", strings.Join(schemes, " or "))
		}
		return s, nil
	}
}

func tokenURI(s string) (string, error) {
	if !strings.HasPrefix(s, "pkcs11:") || strings.Contains(s, "pin-value") {
		return "", errors.New("want pkcs11:module-path=FILE;token=LABEL, with the PIN in hsm.pin")
	}
	return s, nil
}

func syslogURL(s string) (string, error) {
	scheme, address, _ := strings.Cut(s, "://")
	if _, err := listenAddress(address); err != nil || scheme != "tcp" && scheme != "tls" || isWildcard(address) {
		return "", errors.New("want tcp://host:port or tls://host:port")
	}
	return s, nil
}

func domainPattern(s string) (string, error) {
	if !hostName.MatchString(strings.TrimPrefix(s, "*.")) {
		return "", errors.New(`want a domain, such as "*.lights.example"`)
	}
	return s, nil
}

func network(s string) (netip.Prefix, error) {
	prefix, err := netip.ParsePrefix(s)
	if ip, errAddr := netip.ParseAddr(s); errAddr == nil {
		prefix, err = ip.Prefix(ip.BitLen())
	}
	switch {
	case err != nil:
		return prefix, errors.New("want a network, such as 10.20.0.0/16")
	case prefix.Masked().Addr().IsLinkLocalUnicast():
		return prefix, errors.New("link-local addresses are never dialled")
	}
	return prefix.Masked(), nil
}
