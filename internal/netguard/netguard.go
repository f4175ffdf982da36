// Package netguard keeps connections to devices inside the devices' networks. A
// device reports its own address, so without it one compromised device could
// point the service at any machine that the service can reach.
package netguard

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
)

// ErrNotAllowed means that an address was not dialled.
var ErrNotAllowed = errors.New("outside devices.networks")

// A Dialer dials only inside Networks.
type Dialer struct {
	Networks []netip.Prefix
	// Dial and Lookup default to those of package net.
	Dial   func(ctx context.Context, network, address string) (net.Conn, error)
	Lookup func(ctx context.Context, network, host string) ([]netip.Addr, error)
}

// DialContext resolves a name once and dials the address that it checked, so
// that a second answer from DNS cannot lead elsewhere.
func (d Dialer) DialContext(ctx context.Context, network, address string) (net.Conn, error) {
	host, port, err := net.SplitHostPort(address)
	if err != nil {
		return nil, err
	}
	candidates, err := d.resolve(ctx, host)
	if err != nil {
		return nil, err
	}
	i := slices.IndexFunc(candidates, d.allows)
	if i < 0 {
		return nil, fmt.Errorf("%s is %w", host, ErrNotAllowed)
	}
	dial := d.Dial
	if dial == nil {
		dial = (&net.Dialer{KeepAlive: -1}).DialContext
	}
	return dial(ctx, network, net.JoinHostPort(candidates[i].Unmap().String(), port))
}

func (d Dialer) resolve(ctx context.Context, host string) ([]netip.Addr, error) {
	if ip, err := netip.ParseAddr(host); err == nil {
		return []netip.Addr{ip}, nil
	}
	if d.Lookup != nil {
		return d.Lookup(ctx, "ip", host)
	}
	return net.DefaultResolver.LookupNetIP(ctx, "ip", host)
}

// allows refuses link-local addresses, where clouds keep their metadata, and the
// unspecified one, which reaches this machine, whatever the networks say.
func (d Dialer) allows(ip netip.Addr) bool {
	ip = ip.Unmap()
	return (ip.IsGlobalUnicast() || ip.IsLoopback()) &&
		slices.ContainsFunc(d.Networks, func(p netip.Prefix) bool { return p.Contains(ip) })
}

// Source returns the IP address in a connection's host:port.
func Source(remote string) netip.Addr {
	address, _ := netip.ParseAddrPort(remote)
	return address.Addr().Unmap().WithZone("")
}

// Neighbourhood is what one host can be expected to have: an IPv6 host has a /64.
func Neighbourhood(source netip.Addr) netip.Prefix {
	prefix, _ := source.Prefix(min(source.BitLen(), 64))
	return prefix
}
