package pusher

import (
	"context"
	"crypto/tls"
	"fmt"
	"regexp"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/netguard"
	"github.com/lamplighter-pki/lamplighter/oslp"
)

var serverName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9.-]*$`)

// A Prober makes the TLS handshakes, whichever transport a device has.
type Prober struct {
	Dialer  netguard.Dialer
	Timeout time.Duration
}

// Exchange implements [Transport]. A finished handshake shows that the peer holds
// the key of the certificate it presents.
func (p Prober) Exchange(ctx context.Context, x *fleet.Exchange) fleet.Answer {
	ctx, cancel := context.WithTimeout(ctx, p.Timeout)
	defer cancel()
	conn, err := p.Dialer.DialContext(ctx, "tcp", fleet.Address{Host: x.Device.Address.Host, Port: x.Target.Port}.String())
	if err != nil {
		return silence(fmt.Errorf("%w: %w", oslp.ErrUnreachable, err))
	}
	defer conn.Close()

	// We come to look, and send nothing, so any certificate and any old TLS will do.
	settings := &tls.Config{InsecureSkipVerify: true, MinVersion: tls.VersionTLS10, CurvePreferences: []tls.CurveID{tls.X25519, tls.CurveP256, tls.CurveP384, tls.CurveP521}}
	for _, suite := range append(tls.CipherSuites(), tls.InsecureCipherSuites()...) {
		settings.CipherSuites = append(settings.CipherSuites, suite.ID)
	}
	if id := string(x.Device.ID); serverName.MatchString(id) {
		settings.ServerName = id
	}
	secure := tls.Client(conn, settings)
	if err := secure.HandshakeContext(ctx); err != nil {
		return fleet.Answer{Reason: fleet.ReasonNoAnswer, Detail: "TLS handshake: " + err.Error()}
	}
	return fleet.Answer{Presented: secure.ConnectionState().PeerCertificates[0]}
}
