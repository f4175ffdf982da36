package cli

import (
	"io"
	"net"
)

// notifyReady tells systemd, if that started us, that the listeners are bound. So
// systemctl start returns when commands work, and fails if the service does.
func notifyReady(socket string) error {
	if socket == "" {
		return nil
	}
	conn, err := net.Dial("unixgram", socket)
	if err != nil {
		return err
	}
	defer conn.Close()
	_, err = io.WriteString(conn, "READY=1")
	return err
}
