package fleet

import (
	"net"
	"net/netip"
	"regexp"
	"strconv"
	"strings"

	"github.com/lamplighter-pki/lamplighter/internal/problem"
)

// An Address is where a device listens. The host is empty until it is known.
type Address struct {
	Host string
	Port uint16
}

// hostName wants a letter in the last label, so that a mistyped IP address is
// not taken for a name.
var hostName = regexp.MustCompile(`^([\w-]{1,63}\.)*[\w-]*[A-Za-z][\w-]*\.?$`)

// ParseAddress reads "host" or "host:port". The port is zero if none is given.
func ParseAddress(s string) (Address, error) {
	bad := func(why string) (Address, error) {
		return Address{}, problem.Invalid.Errorf("address %q %s", Remark(s), why).In("address")
	}
	var a Address
	host, port, err := net.SplitHostPort(s)
	if err != nil {
		host = strings.TrimSuffix(strings.TrimPrefix(s, "["), "]")
	} else {
		n, err := strconv.ParseUint(port, 10, 16)
		if err != nil || n == 0 {
			return bad("is not host or host:port, with a port from 1 to 65535")
		}
		a.Port = uint16(n)
	}
	switch ip, err := netip.ParseAddr(host); {
	case err == nil && ip.Zone() == "":
		a.Host = ip.Unmap().String()
	case len(host) <= 253 && hostName.MatchString(host):
		a.Host = host
	default:
		return bad("is not an IP address or a host name")
	}
	return a, nil
}

// String returns host:port, or nothing if the host is unknown.
func (a Address) String() string {
	if a.Host == "" {
		return ""
	}
	return net.JoinHostPort(a.Host, strconv.Itoa(int(a.Port)))
}
