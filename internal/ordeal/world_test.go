package ordeal

import (
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"path/filepath"
	"sync"
	"testing"
	"testing/cryptotest"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/lamplighter-pki/lamplighter/ca"
	"github.com/lamplighter-pki/lamplighter/config"
	"github.com/lamplighter-pki/lamplighter/internal/audit"
	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/campaign"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/keyring"
	"github.com/lamplighter-pki/lamplighter/internal/pemfile"
	"github.com/lamplighter-pki/lamplighter/internal/store"
	"github.com/lamplighter-pki/lamplighter/internal/store/bolt"
	. "github.com/lamplighter-pki/lamplighter/internal/testkit"
	"github.com/lamplighter-pki/lamplighter/issuer"
	"github.com/lamplighter-pki/lamplighter/oslp"
	"github.com/lamplighter-pki/lamplighter/pusher"
)

const day = 24 * time.Hour

var (
	operator = auth.Caller{Actor: fleet.Actor{Name: "token:test"}, Role: auth.RoleAdmin}
	timing   = fleet.Timing{Deadline: 2 * day, EvidenceTimeout: time.Hour, RetryMin: time.Minute, RetryMax: time.Hour, Lease: 30 * time.Second}
	profiles = fleet.Profiles{fleet.DefaultProfile: {
		Name: fleet.DefaultProfile, RenewalPoint: 2.0 / 3, Confirm: fleet.Downloaded, Probation: time.Hour, Template: fleet.Template{Lifetime: 30 * day, Backdate: day},
	}}
	errInjected = errors.New("an injected fault")
)

// A world is the real issuer, dispatcher, campaigns and store, among model devices.
// It does one thing at a time, so that a seed decides everything.
type world struct {
	*testing.T
	witness
	random  *rand.Rand
	now     time.Time
	folder  string
	master  *ca.MasterKey
	devices map[fleet.DeviceID]*model
	ids     []fleet.DeviceID
	// faults is the chance that any one thing goes wrong.
	faults float64
	// sabotage, if set, spoils each change to a device on its way into the store.
	sabotage func(*fleet.Dossier) (keep bool)

	turn       sync.Mutex // for the few steps that write side by side
	file       *bolt.Store
	issuer     *issuer.Issuer
	dispatcher *pusher.Dispatcher
	campaigns  *campaign.Service
	brakes     *campaign.Brakes
	log        *audit.Log
}

// A model is as much of a device as the service can tell apart.
type model struct {
	uid      oslp.UID
	sequence uint16
	// lost is set when it has to register, and fetch when it has to download.
	lost  bool
	fetch string
}

func newWorld(t *testing.T, seed uint64, devices int) *world {
	cryptotest.SetGlobalRandom(t, seed)
	w := &world{T: t, random: rand.New(rand.NewPCG(seed, 0)), now: time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC), folder: t.TempDir(), devices: map[fleet.DeviceID]*model{}}
	w.master, w.installed = Must(ca.NewMasterKey()), map[fleet.DeviceID]*x509.Certificate{}
	w.start()
	t.Cleanup(func() { OK(t, w.file.Close()) })
	for i := range devices {
		id := fleet.DeviceID(fmt.Sprint("pole-", i))
		w.ids, w.devices[id], w.installed[id] = append(w.ids, id), &model{uid: oslp.UID{byte(i), 1}, lost: true}, nil
	}
	OK(t, w.file.UpdateAll(t.Context(), operator.Actor, w.ids, func(i int, d *fleet.Dossier) error {
		_, err := d.Enter(fleet.Entry{ID: w.ids[i], Key: Must(fleet.PublicKeyOf(Key().Public()))}, fleet.Force{}, profiles)
		return err
	}))
	return w
}

// start builds the service anew, from nothing but the file.
func (w *world) start() {
	w.file = Must(bolt.Open(filepath.Join(w.folder, "store"), func() time.Time { return w.now }))
	settings, s, quiet, metrics := config.Default(), faulty{w.file, w}, slog.New(slog.DiscardHandler), prometheus.NewRegistry()
	settings.CA.IssuerLifetime = 20 * 365 * day
	keys := Must(keyring.Open(w.Context(), keyring.Options{Store: w.file, Master: w.master, CA: settings.CA, Base: "http://files.example"}))
	w.log = Must(audit.New(s, keys.Keys().Audit))
	w.issuer = issuer.New(issuer.Options{Store: s, Keys: keys, Profiles: profiles, Timing: timing, Log: quiet, Metrics: metrics})
	w.campaigns = &campaign.Service{Store: s, Issuer: w.issuer, Keyring: keys, Profiles: profiles, Timing: timing}
	w.brakes = campaign.NewBrakes(s, settings.Profiles)
	w.dispatcher = pusher.NewDispatcher(pusher.Options{
		Store: s, Brakes: w.brakes, Timing: timing, Concurrency: 1, Log: quiet, Metrics: metrics, Transports: map[fleet.Transport]pusher.Transport{fleet.TransportOSLP: w},
	})
}

func (w *world) auditKey() audit.PublicKey {
	return Must(audit.ParsePublicKey([]byte(w.log.PublicKey())))
}

func (w *world) goesWrong() bool { return w.random.Float64() < w.faults }

// Exchange is the network and the device.
func (w *world) Exchange(_ context.Context, x *fleet.Exchange) fleet.Answer {
	m, sent := w.devices[x.Device.ID], x.Device.Session.Window.Sequence
	if w.goesWrong() {
		return fleet.Answer{Reason: fleet.ReasonUnreachable}
	} else if m.lost = m.lost || !oslp.InWindow(sent, m.sequence); m.lost {
		return fleet.Answer{Reason: fleet.ReasonNoAnswer}
	}
	if m.sequence, m.fetch = m.sequence+1, x.Target.Path; w.random.IntN(2) == 0 {
		w.live(x.Device.ID) // its download overtakes its answer
	}
	if w.goesWrong() {
		return fleet.Answer{Reason: fleet.ReasonNoAnswer}
	}
	return fleet.Answer{Receipt: &oslp.Receipt{Sequence: sent + 1, Digest: oslp.Digest(w.random.Uint64())}}
}

// live has a device do what it has yet to.
func (w *world) live(id fleet.DeviceID) {
	m := w.devices[id]
	if path := m.fetch; path != "" {
		response := httptest.NewRecorder()
		if m.fetch = ""; w.goesWrong() {
			return
		}
		if w.issuer.ServeCertificate(response, httptest.NewRequest(http.MethodGet, path, nil)); response.Code == http.StatusOK {
			w.installed[id] = Must(x509.ParseCertificate(pemfile.Scan(response.Body.Bytes()).Certificates[0]))
			w.left = append(w.left, w.installed[id])
		}
	}
	if m.lost {
		s, address, sequence := faulty{w.file, w}, netip.MustParseAddr("10.0.0.1"), uint16(w.random.Uint32())
		h := fleet.Handshake{UID: m.uid, Address: address, Receipt: oslp.Receipt{Sequence: sequence, Digest: oslp.Digest(w.random.Uint64())}}
		m.sequence, m.lost = sequence+1, s.Update(w.Context(), fleet.DeviceAt(address), id, func(d *fleet.Dossier) error {
			h = d.Register(h)
			return nil
		}) != nil || s.Update(w.Context(), fleet.DeviceAt(address), id, func(d *fleet.Dossier) error {
			return d.Confirm(m.uid, oslp.Receipt{Sequence: sequence + 1}, h.RandomDevice, h.RandomPlatform)
		}) != nil
	}
}

// faulty fails writes both ways: lost, and stored but reported lost.
type faulty struct {
	store.Store
	world *world
}

func (f faulty) write(do func() error) error {
	f.world.turn.Lock()
	defer f.world.turn.Unlock()
	if f.world.goesWrong() {
		return errInjected
	} else if err := do(); err != nil || !f.world.goesWrong() {
		return err
	}
	return errInjected
}

func (f faulty) Update(ctx context.Context, actor fleet.Actor, id fleet.DeviceID, change func(*fleet.Dossier) error) error {
	errDropped := errors.New("dropped")
	err := f.write(func() error {
		return f.Store.Update(ctx, actor, id, func(d *fleet.Dossier) error {
			if err := change(d); err != nil || f.world.sabotage == nil || f.world.sabotage(d) {
				return err
			}
			return errDropped
		})
	})
	if errors.Is(err, errDropped) {
		return nil
	}
	return err
}

func (f faulty) UpdateCertificates(ctx context.Context, actor fleet.Actor, id fleet.DeviceID, change func(*fleet.Dossier, []fleet.Certificate) error) error {
	return f.write(func() error { return f.Store.UpdateCertificates(ctx, actor, id, change) })
}

func (f faulty) Claim(ctx context.Context, n int, admit func(fleet.Lane) int, begin func(*fleet.Dossier, *fleet.Job)) error {
	return f.write(func() error { return f.Store.Claim(ctx, n, admit, begin) })
}

func (f faulty) UpdateShelf(ctx context.Context, name string, change func(*store.Shelf[[]byte]) error, keys ...string) error {
	return f.write(func() error { return f.Store.UpdateShelf(ctx, name, change, keys...) })
}

func (f faulty) Seal(ctx context.Context, seal store.Seal) error {
	return f.write(func() error { return f.Store.Seal(ctx, seal) })
}

// DueReviews hands out one device at a time, which fixes their order.
func (f faulty) DueReviews(ctx context.Context, _ int) ([]fleet.Device, error) {
	return f.Store.DueReviews(ctx, 1)
}
