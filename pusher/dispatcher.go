// Package pusher is all traffic with devices: the one dispatcher that sends every
// job, and the platform that takes registrations and events.
//
// The dispatcher knows nothing of what a job is for. The rules of each kind are
// in package fleet, and each way of reaching a device is a [Transport]. It is a
// part of the service, not a library: its types come from internal packages.
package pusher

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/loop"
	"github.com/lamplighter-pki/lamplighter/internal/store"
)

// claimBatch bounds how long one claim holds up other writes.
const claimBatch = 256

// A Transport carries requests to devices.
type Transport interface {
	// Exchange delivers one request. It is called for one device once at a time,
	// and returns well within the lease. Every way of failing is an answer.
	Exchange(ctx context.Context, x *fleet.Exchange) fleet.Answer
}

// Brakes can hold jobs back.
type Brakes interface {
	// Admit returns how many jobs each lane may start now.
	Admit(ctx context.Context) (func(fleet.Lane) int, error)
	// Sent notes that one has.
	Sent(fleet.Lane)
}

// Options are what a [Dispatcher] works with.
type Options struct {
	Store      store.Store
	Transports map[fleet.Transport]Transport
	Brakes     Brakes
	// Prober makes the TLS handshakes.
	Prober Transport
	Timing fleet.Timing
	// Domain is our own name, for requests that send a device to our files.
	Domain string
	// Rate caps the exchanges started per second, unless it is zero.
	// Concurrency caps those under way.
	Rate, Concurrency int
	Log               *slog.Logger
	Metrics           prometheus.Registerer
}

// A Dispatcher delivers jobs at least once. It holds nothing that a crash could
// lose: a job is leased on disk before it is sent, and comes due again if no
// answer is stored.
type Dispatcher struct {
	options Options
	pace    *pace
	log     *loop.QuietLog

	underway sync.WaitGroup
	// aborted ends exchanges that outlast a shutdown's grace.
	aborted context.Context
	abort   context.CancelFunc

	exchanges *prometheus.CounterVec
	duration  prometheus.Histogram
}

// NewDispatcher returns a Dispatcher.
func NewDispatcher(o Options) *Dispatcher {
	metrics := promauto.With(o.Metrics)
	p := &Dispatcher{
		options: o, pace: newPace(o.Rate, o.Concurrency), log: loop.Quiet(o.Log),
		exchanges: metrics.NewCounterVec(prometheus.CounterOpts{
			Name: "lamplighter_exchanges_total", Help: "Requests sent to devices, by how they ended.",
		}, []string{"operation", "outcome"}),
		duration: metrics.NewHistogram(prometheus.HistogramOpts{
			Name: "lamplighter_exchange_seconds", Help: "Time from dialling a device to its answer.",
			Buckets: prometheus.ExponentialBuckets(0.004, 4, 8),
		}),
	}
	p.aborted, p.abort = context.WithCancel(context.Background())
	return p
}

// SendDue is the dispatcher's step, and is called from one goroutine. It claims
// as many due jobs as may start now, and starts them.
func (p *Dispatcher) SendDue(ctx context.Context) (more bool, err error) {
	room, err := p.pace.wait(ctx)
	if err != nil {
		return false, err
	}
	admit, err := p.options.Brakes.Admit(ctx)
	if err != nil {
		return false, err
	}
	if spare := p.pace.spare(); spare > 0 {
		room = min(room, spare)
	} else {
		admit = requestsOnly(admit)
	}
	room, claimed := min(room, claimBatch), 0
	var exchanges []*fleet.Exchange
	leaseEnds := time.Now().Add(p.options.Timing.Lease) // at the soonest, whatever the store's clock says
	err = p.options.Store.Claim(ctx, room, admit, func(d *fleet.Dossier, j *fleet.Job) {
		claimed++
		lane := d.Lane(j)
		if x := d.Begin(j, p.options.Timing); x != nil {
			exchanges = append(exchanges, x)
			p.options.Brakes.Sent(lane)
		}
	})
	if err != nil {
		return false, err
	}
	p.pace.start(len(exchanges))
	for _, x := range exchanges {
		p.underway.Go(func() {
			defer p.pace.finish()
			loop.GrowStack()
			p.exchange(x, leaseEnds)
		})
	}
	return claimed == room, nil
}

func requestsOnly(admit func(fleet.Lane) int) func(fleet.Lane) int {
	return func(lane fleet.Lane) int {
		if lane.Priority < fleet.PriorityRequest {
			return 0
		}
		return admit(lane)
	}
}

func (p *Dispatcher) exchange(x *fleet.Exchange, leaseEnds time.Time) {
	// A node that stalled past its lease must not send: the device may be another's by now.
	ctx, cancel := context.WithDeadline(p.aborted, leaseEnds)
	defer cancel()
	x.Target.Domain = cmp.Or(x.Target.Domain, p.options.Domain)
	started := time.Now()
	answer := fleet.Answer{Reason: fleet.ReasonUnreachable, Detail: fmt.Sprintf("the transport %s is not configured", x.Device.Transport)}
	if x.Operation == fleet.TLSHandshake {
		answer = p.options.Prober.Exchange(ctx, x)
	} else if transport := p.options.Transports[x.Device.Transport]; transport != nil {
		answer = transport.Exchange(ctx, x)
	}
	p.duration.Observe(time.Since(started).Seconds())
	if answer.Reason.Absence() && p.aborted.Err() != nil {
		answer.Reason, answer.Detail = fleet.ReasonInterrupted, "the service stopped"
	}

	err := p.options.Store.Update(context.Background(), fleet.Dispatcher, x.Device.ID, func(d *fleet.Dossier) (err error) {
		answer, err = d.Settle(x, answer, p.options.Timing)
		return err
	})
	if err != nil {
		p.log.Warn("cannot store an answer; the request will be sent again", "device", x.Device.ID, "job", x.Lease.Job, "error", err)
		answer.Reason = fleet.ReasonInterrupted
	}
	p.exchanges.WithLabelValues(string(x.Operation), string(answer.Outcome())).Inc()
	p.options.Log.Debug("exchange", "device", x.Device.ID, "job", x.Lease.Job, "operation", x.Operation, "outcome", answer.Outcome(), "detail", answer.Detail)
}

// Drain waits for the exchanges under way, after the last SendDue. Those that
// outlast grace are cut off, and stored as due at once.
func (p *Dispatcher) Drain(grace time.Duration) {
	defer time.AfterFunc(grace, p.abort).Stop()
	p.underway.Wait()
}
