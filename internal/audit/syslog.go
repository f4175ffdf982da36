package audit

import (
	"bufio"
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/url"
	"os"
	"time"

	"github.com/lamplighter-pki/lamplighter/config"
	"github.com/lamplighter-pki/lamplighter/internal/pemfile"
	"github.com/lamplighter-pki/lamplighter/internal/store"
)

const (
	forwardBatch   = 20_000
	forwardTimeout = time.Minute
	// hangUpWait is how long a receiver that means to drop us is given to show it.
	hangUpWait = 200 * time.Millisecond
	lingerWait = 30 * time.Second

	facilityAudit           = 13
	severityWarning, notice = 4, 5
)

// A Forwarder sends sealed records to a syslog receiver, at least once and in
// order. It reads behind a stored cursor, so a dead receiver holds up nothing.
type Forwarder struct {
	log     *Log
	cursors store.Table[int64]
	asCEF   bool
	machine string
	dial    func(context.Context) (net.Conn, error)
}

const syslogCursor = "syslog"

// NewForwarder reads the files that settings name.
func NewForwarder(l *Log, settings config.Syslog) (*Forwarder, error) {
	target, err := url.Parse(settings.URL)
	if err != nil {
		return nil, err
	}
	dial := new(net.Dialer).DialContext
	if target.Scheme == "tls" {
		secure, err := pemfile.ClientTLS(settings.CA, settings.Certificate, settings.Key)
		if err != nil {
			return nil, fmt.Errorf("syslog: %w", err)
		}
		dial = (&tls.Dialer{Config: secure}).DialContext
	}
	machine, _ := os.Hostname()
	return &Forwarder{
		log: l, cursors: store.NewTable[int64](l.store, "cursors"), asCEF: settings.Format == string(CEF), machine: cmp.Or(machine, "-"),
		dial: func(ctx context.Context) (net.Conn, error) { return dial(ctx, "tcp", target.Host) },
	}, nil
}

// Cursor returns the index of the first record that the receiver may not have.
func (f *Forwarder) Cursor(ctx context.Context) (int64, error) {
	cursor, _, err := f.cursors.Get(ctx, syslogCursor)
	oldest, errOldest := f.log.store.Oldest(ctx)
	return max(cursor, oldest), cmp.Or(err, errOldest)
}

// Forward sends the next records, and moves the cursor once they have arrived.
func (f *Forwarder) Forward(ctx context.Context) (more bool, err error) {
	from, errCursor := f.Cursor(ctx)
	sealed, _, errSize := f.log.store.Checkpoint(ctx)
	if err := cmp.Or(errCursor, errSize); err != nil || from >= sealed {
		return false, err
	}
	to := min(sealed, from+forwardBatch)
	if err := f.send(ctx, from, to); err != nil {
		return false, err
	}
	return to < sealed, f.cursors.Update(ctx, func(s *store.Shelf[int64]) error {
		s.Documents[syslogCursor] = max(to, s.Documents[syslogCursor])
		return nil
	}, syslogCursor)
}

func (f *Forwarder) send(ctx context.Context, from, to int64) error {
	ctx, cancel := context.WithTimeout(ctx, forwardTimeout)
	defer cancel()
	conn, err := f.dial(ctx)
	if err != nil {
		return err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()

	out := bufio.NewWriter(conn)
	for entry, err := range f.log.entries(ctx, from, to) {
		if err == nil {
			err = f.write(out, entry)
		}
		if err != nil {
			return err
		}
	}
	if err := out.Flush(); err != nil {
		return err
	}
	return confirm(conn)
}

// confirm stands in for the acknowledgement that syslog lacks. A write says only
// that the bytes left us. But a receiver that closes in good order after we have
// closed our half, and not before, has read them all.
func confirm(conn net.Conn) error {
	_ = conn.SetReadDeadline(time.Now().Add(hangUpWait))
	if _, err := io.Copy(io.Discard, conn); !errors.Is(err, os.ErrDeadlineExceeded) {
		return cmp.Or(err, errors.New("the receiver hung up early"))
	}
	_ = conn.SetReadDeadline(time.Now().Add(lingerWait))
	if err := conn.(interface{ CloseWrite() error }).CloseWrite(); err != nil {
		return err
	}
	if _, err := io.Copy(io.Discard, conn); !errors.Is(err, os.ErrDeadlineExceeded) {
		return err
	}
	return nil // it keeps its half open, and has not reset the connection: no more can be known
}

// write frames an RFC 5424 message by its length, as RFC 6587 and RFC 5425 do.
func (f *Forwarder) write(w io.Writer, e entry) error {
	r, err := e.decode()
	if err != nil {
		return err
	}
	body, severity := fmt.Sprintf(`{"index":%d,"record":%s}`, e.index, e.raw), notice
	if f.asCEF {
		body = cef(e.index, &r)
	}
	if r.Adverse() {
		severity = severityWarning
	}
	message := fmt.Sprintf("<%d>1 %s %s lamplighter - %s - %s", facilityAudit*8+severity, r.Time.Format("2006-01-02T15:04:05.000000Z"), f.machine, r.Action, body)
	_, err = fmt.Fprintf(w, "%d %s", len(message), message)
	return err
}
