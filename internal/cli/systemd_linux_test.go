package cli

import (
	"crypto/rand"
	"net"
	"testing"

	"github.com/lamplighter-pki/lamplighter/internal/testkit"
)

func TestSystemdHearsThatTheServiceIsReady(t *testing.T) {
	socket, message := "@"+rand.Text(), make([]byte, 64)
	systemd := testkit.Must(net.ListenPacket("unixgram", socket))
	defer systemd.Close()
	testkit.OK(t, notifyReady(socket))
	n, _, err := systemd.ReadFrom(message)
	testkit.OK(t, err)
	testkit.Equal(t, "message", string(message[:n]), "READY=1")
}
