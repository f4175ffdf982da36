package fleet

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/lamplighter-pki/lamplighter/oslp"
)

// A device has this long to confirm a registration, and this many may be open.
// There is more than one so that a replayed request cannot displace the real one.
const (
	handshakeTimeout = 5 * time.Minute
	maxHandshakes    = 4
)

// ErrNoHandshake means that a confirmation matches no registration under way.
var ErrNoHandshake = errors.New("no registration with these random numbers is under way")

// A Session is the OSLP state that we share with a device.
type Session struct {
	// UID is nil until a registration or the inventory gives it.
	UID    *oslp.UID
	Window oslp.Window
	// Known is set once both the UID and the sequence number are.
	Known        bool
	RegisteredAt time.Time
	// Epoch is a secret that is drawn anew whenever the window starts afresh.
	Epoch      uint64
	Handshakes []Handshake
}

// A Handshake is the first step of a registration. It takes effect only when
// the device confirms it, since it might be a recording.
type Handshake struct {
	UID                          oslp.UID
	Receipt                      oslp.Receipt
	Address                      netip.Addr
	RandomDevice, RandomPlatform uint32
	At                           time.Time
	// SignedWith is the key under which we answered last.
	SignedWith Generation
}

// Owns reports whether uid is the device's own.
func (s Session) Owns(uid oslp.UID) bool { return s.UID != nil && *s.UID == uid }

// UIDs returns every UID under which the device may call: its own, and those of
// its open handshakes.
func (s Session) UIDs() []oslp.UID {
	var uids []oslp.UID
	if s.UID != nil {
		uids = append(uids, *s.UID)
	}
	for _, h := range s.Handshakes {
		if !slices.Contains(uids, h.UID) {
			uids = append(uids, h.UID)
		}
	}
	return uids
}

// Register opens a handshake, and returns it with our own part filled in.
//
// Our random number has only 16 bits. If each request drew a new one, someone with a
// recorded registration could repeat its first step until the recorded
// confirmation fitted. So within an epoch the same request gets the same number.
func (d *Dossier) Register(h Handshake) Handshake {
	s, trust := &d.Device.Session, &d.Device.Platform
	h.RandomPlatform, h.At, h.SignedWith = uint32(uint16(digest(fmt.Sprint(s.Epoch, h.Receipt.Digest)))), d.Now, trust.Next()
	trust.unheard(h.SignedWith) // unless it confirms, the next try gets the other key
	s.Handshakes = slices.DeleteFunc(s.Handshakes, d.expired)
	if i := slices.IndexFunc(s.Handshakes, func(open Handshake) bool { return open.Receipt == h.Receipt }); i >= 0 {
		s.Handshakes[i].SignedWith = h.SignedWith
	} else {
		s.Handshakes = append(s.Handshakes[max(0, len(s.Handshakes)-maxHandshakes+1):], h)
	}
	return h
}

func (d *Dossier) expired(h Handshake) bool { return d.Now.Sub(h.At) > handshakeTimeout }

// Confirm completes a registration. The device's address, UID and sequence
// number take effect, and its pending work comes due.
func (d *Dossier) Confirm(uid oslp.UID, r oslp.Receipt, randomDevice, randomPlatform uint32) error {
	s := d.Device.Session
	i := slices.IndexFunc(s.Handshakes, func(h Handshake) bool {
		return h.UID == uid && h.RandomDevice == randomDevice && h.RandomPlatform == randomPlatform && !d.expired(h)
	})
	if i < 0 {
		if errors.Is(s.Window.Check(r), oslp.ErrReplayed) {
			return nil // our answer was lost, and can safely be given again
		}
		return ErrNoHandshake
	}
	h := s.Handshakes[i]
	if !oslp.InWindow(r.Sequence, h.Receipt.Sequence+1) {
		return oslp.ErrOutOfWindow
	}
	d.Device.Session = Session{UID: &uid, Window: oslp.Window{}.Accept(r), Known: true, RegisteredAt: d.Now, Epoch: randomUint64()}
	if !h.Address.IsUnspecified() { // a device that does not know its address must not erase ours
		d.Device.Address.Host = h.Address.String()
	}
	// A device might confirm without having verified our response, so this only
	// says which key to use next. It takes an answer to prove one.
	d.Device.Platform.TryOffered = h.SignedWith != d.Device.Platform.Proved && h.SignedWith == d.Device.Platform.Offered
	d.Device.LastSeen = d.Now
	d.record(Record{Action: DeviceRegistered, Detail: fmt.Sprintf("address %s, UID %x", d.Device.Address, uid)})
	for _, j := range d.openJobs() {
		j.Kind.procedure().registered(d, j)
	}
	d.returned()
	return nil
}

// returned gives a device that has become reachable its work at once.
func (d *Dossier) returned() {
	if d.Device.Lease.Job == "" {
		d.Device.Lease = Lease{}
	}
	for _, j := range d.openJobs() {
		d.expedite(j)
	}
	if d.Device.Trouble.Reason.Absence() {
		d.Device.RenewAt = earliest(d.Device.RenewAt, d.renewalFrom(d.Now))
	}
}

// judge passes an answer through the window as it was when the request was
// sent. The device may have registered or reported events since then.
func (d *Dossier) judge(sent Session, a Answer) Answer {
	if a.Receipt == nil {
		if a.Reason == "" || a.Reason.Refusal() { // on a gateway's word
			d.Device.LastSeen = d.Now
		}
		return a
	}
	r, s := *a.Receipt, &d.Device.Session
	current := s.Epoch == sent.Epoch
	undisturbed := current && s.Window.Sequence == sent.Window.Sequence

	// The window is asked first, so that replays cannot walk our number away
	// from the device's for ever.
	if !oslp.InWindow(r.Sequence, sent.Window.Sequence+1) {
		return Answer{Reason: ReasonBadAnswer, Detail: fmt.Sprintf("sequence number %d, where %d was expected", r.Sequence, sent.Window.Sequence+1)}
	}
	if sent.Window.Check(r) != nil {
		if undisturbed {
			s.Window = s.Window.Skip()
		}
		return Answer{Reason: ReasonReplayedAnswer, Detail: "the same signed answer was accepted before"}
	}
	if current {
		reached := s.Window.Sequence
		if s.Window = s.Window.Accept(r); !undisturbed && int16(reached-r.Sequence) > 0 {
			s.Window.Sequence = reached
		}
	}
	d.Device.LastSeen = d.Now
	return a
}
