package alert

import (
	"bytes"
	"cmp"
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/store"
)

const (
	sendTimeout        = 15 * time.Second
	minPause, maxPause = 5 * time.Second, time.Hour
	// A receiver that is further behind loses the oldest. Each message has all the
	// active alerts, so it still catches up.
	maxBehind = 100
)

// A delivery is one message for one receiver.
type delivery struct {
	ID string `json:"id"`
	// Receiver is a digest of the URL, which may hold a secret.
	Receiver string          `json:"receiver"`
	Body     json.RawMessage `json:"body"`
	Attempts int             `json:"attempts,omitempty"`
	NextAt   time.Time       `json:"next_at"`
}

type message struct {
	Type      string    `json:"type"`
	Timestamp time.Time `json:"timestamp"`
	Data      struct {
		Raised  []Alert `json:"raised"`
		Cleared []Alert `json:"cleared"`
		Active  []Alert `json:"active"`
	} `json:"data"`
}

func receiverOf(url string) string { return fmt.Sprintf("%.8x", sha256.Sum256([]byte(url))) }

// announce queues one message for all that has changed, once the first change has
// waited for company. What came and went meanwhile is not told at all.
func (w *Watch) announce(s *state, now time.Time) {
	s.Outbox = slices.DeleteFunc(s.Outbox, func(d delivery) bool {
		return !slices.ContainsFunc(w.Webhooks.URLs, func(url string) bool { return receiverOf(url) == d.Receiver })
	})
	m := message{Type: "alerts.changed", Timestamp: now}
	m.Data.Raised, m.Data.Cleared, m.Data.Active = missingFrom(s.Told, s.Active), missingFrom(s.Active, s.Told), missingFrom(nil, s.Active)
	if len(m.Data.Raised)+len(m.Data.Cleared) == 0 || len(w.Webhooks.URLs) == 0 {
		s.DiffersSince = time.Time{}
		return
	}
	if s.DiffersSince = cmp.Or(s.DiffersSince, now); now.Sub(s.DiffersSince) < w.Webhooks.GroupWait {
		return
	}
	body, _ := json.Marshal(m) // it has nothing that cannot be
	id := "msg_" + fleet.NewID[string](now)
	for _, url := range w.Webhooks.URLs {
		s.Outbox = append(s.Outbox, delivery{ID: id, Receiver: receiverOf(url), Body: body, NextAt: now})
	}
	s.Outbox = s.Outbox[max(0, len(s.Outbox)-maxBehind*len(w.Webhooks.URLs)):]
	s.Told, s.DiffersSince = s.Active, time.Time{}
}

// Deliverers returns a step for each receiver, which sends its messages in order.
// Each has its own loop, so that a dead one holds up no other.
func (w *Watch) Deliverers() (steps []func(context.Context) (bool, error)) {
	for n, url := range w.Webhooks.URLs {
		steps = append(steps, func(ctx context.Context) (bool, error) {
			more, err := w.deliver(ctx, url)
			if err != nil {
				err = fmt.Errorf("webhook %d: %w", n+1, err)
			}
			return more, err
		})
	}
	return steps
}

func (w *Watch) deliver(ctx context.Context, url string) (more bool, err error) {
	var next delivery
	mine := func(d delivery) bool { return d.Receiver == receiverOf(url) && (next.ID == "" || d.ID == next.ID) }
	// The next attempt is booked before this one, which keeps other nodes off it.
	err = w.update(ctx, func(s *state, shelf *store.Shelf[state]) {
		if i := slices.IndexFunc(s.Outbox, mine); i >= 0 && !shelf.Now.Before(s.Outbox[i].NextAt) {
			d := &s.Outbox[i]
			d.NextAt = shelf.Now.Add(min(minPause<<min(d.Attempts, 20), maxPause))
			d.Attempts++
			next = *d
		}
	})
	if err != nil || next.ID == "" {
		return false, err
	}
	if err := w.post(ctx, url, next); err != nil {
		return false, err
	}
	return true, w.update(ctx, func(s *state, _ *store.Shelf[state]) { s.Outbox = slices.DeleteFunc(s.Outbox, mine) })
}

var web = &http.Client{Timeout: sendTimeout, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}

// post signs as the Standard Webhooks specification says.
func (w *Watch) post(ctx context.Context, url string, d delivery) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, url, bytes.NewReader(d.Body))
	if err != nil {
		return errors.Unwrap(err)
	}
	timestamp := strconv.FormatInt(w.Store.Now().Unix(), 10)
	request.Header.Set("Content-Type", "application/json")
	request.Header.Set("Webhook-Id", d.ID)
	request.Header.Set("Webhook-Timestamp", timestamp)
	request.Header.Set("Webhook-Signature", sign(w.Webhooks.Secret, d.ID, timestamp, d.Body))
	response, err := web.Do(request)
	if err != nil {
		return errors.Unwrap(err) // without the URL
	}
	defer response.Body.Close()
	if response.StatusCode/100 != 2 {
		return errors.New("it answered " + response.Status)
	}
	return nil
}

func sign(secret, id, timestamp string, body []byte) string {
	key, _ := base64.StdEncoding.DecodeString(strings.TrimPrefix(secret, "whsec_")) // the configuration has checked it
	mac := hmac.New(sha256.New, key)
	fmt.Fprintf(mac, "%s.%s.%s", id, timestamp, body)
	return "v1," + base64.StdEncoding.EncodeToString(mac.Sum(nil))
}
