package auth

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/netguard"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
	"github.com/lamplighter-pki/lamplighter/internal/store"
)

// A source may fail to sign in ten times, and then once every six seconds.
const (
	failureBurst    = 10
	failureInterval = 6 * time.Second
	// signInEvery is how often the continued use of a credential is recorded.
	signInEvery = time.Hour
	// maxRemembered bounds each of the gate's tables. A full one starts afresh.
	maxRemembered = 10_000
)

// A Gate lets callers in, and keeps the record of who came and who was refused.
type Gate struct {
	*Refusals
	store  store.Store
	tokens *Tokens

	mu       sync.Mutex
	failures map[netip.Prefix]*rate.Limiter
	signedIn map[visit]time.Time
}

// A visit is one credential in use from one address.
type visit struct {
	credential string
	source     netip.Addr
}

// NewGate returns the gate to s.
func NewGate(s store.Store) *Gate {
	return &Gate{Refusals: newRefusals(s), store: s, tokens: NewTokens(s), failures: map[netip.Prefix]*rate.Limiter{}, signedIn: map[visit]time.Time{}}
}

// Bearer returns the token in an Authorization header, if it has one.
func Bearer(header string) string {
	if scheme, secret, _ := strings.Cut(header, " "); strings.EqualFold(scheme, "Bearer") {
		return strings.TrimSpace(secret)
	}
	return ""
}

// Token returns the bearer of a secret.
func (g *Gate) Token(ctx context.Context, secret string, source netip.Addr) (Caller, error) {
	if secret == "" { // no guess, so it does not count against the source
		return Caller{}, problem.Unauthenticated.Errorf("a token is needed").
			WithHint("send Authorization: Bearer TOKEN; the first token is in admin.token in the data folder")
	}
	hash := HashOf(secret)
	return g.Admit(ctx, hash, source, func() (Caller, error) { return g.holder(ctx, hash) })
}

func (g *Gate) holder(ctx context.Context, hash string) (Caller, error) {
	const hint = "an admin can create another; lamplighter token recover replaces the data folder's"
	token, found, err := g.tokens.table.Get(ctx, hash)
	if err != nil {
		return Caller{}, err
	} else if !found {
		return Caller{}, problem.Unauthenticated.Errorf("the token is not valid").WithHint(hint)
	} else if standing := token.Standing(g.store.Now()); standing != active {
		// The name is for the record of the refusal. Without a role it may do nothing.
		spent := Caller{Actor: fleet.Actor{Name: "token:" + token.Name}, Organisation: token.Organisation}
		return spent, problem.Unauthenticated.Errorf("the token %s is %s", token.Name, standing).WithHint(hint)
	}
	return Caller{Actor: fleet.Actor{Name: "token:" + token.Name}, Role: token.Role, Organisation: token.Organisation, ExpiresAt: token.ExpiresAt}, nil
}

// Admit signs a caller in by any kind of credential, which identify checks.
//
// A source that has failed too often is turned away unheard, except with a
// credential that has worked from there: many callers can share a proxy.
func (g *Gate) Admit(ctx context.Context, credential string, source netip.Addr, identify func() (Caller, error)) (Caller, error) {
	now, v := g.store.Now(), visit{credential, source}
	g.mu.Lock()
	since, known := g.signedIn[v]
	limiter := g.failures[netguard.Neighbourhood(source)]
	g.mu.Unlock()
	if !known && limiter != nil && limiter.TokensAt(now) < 1 {
		return Caller{}, problem.Throttled.Errorf("too many failed sign-ins from this address").WithHint("wait %v", failureInterval)
	}

	caller, err := identify()
	// A script that still holds a revoked token is not guessing, and must not
	// lock out the token that replaces it.
	if errors.Is(err, problem.Unauthenticated) && caller.Name == "" {
		g.noteFailure(v, now)
	}
	if err != nil {
		return caller, err
	}
	if caller.Source = source; !known || now.Sub(since) >= signInEvery {
		// A store that cannot be written must still be read, so the error is dropped.
		_ = g.store.Append(ctx, caller.Did(now, fleet.Record{Action: fleet.SignedIn, Organisation: caller.Organisation, Detail: fmt.Sprint("role ", caller.Role)}))
		g.mu.Lock()
		remember(g.signedIn, v, now)
		g.mu.Unlock()
	}
	return caller, nil
}

func (g *Gate) noteFailure(v visit, now time.Time) {
	g.mu.Lock()
	defer g.mu.Unlock()
	delete(g.signedIn, v)
	from := netguard.Neighbourhood(v.source)
	if g.failures[from] == nil {
		remember(g.failures, from, rate.NewLimiter(rate.Every(failureInterval), failureBurst))
	}
	g.failures[from].AllowN(now, 1)
}

func remember[K comparable, V any](table map[K]V, key K, value V) {
	if len(table) >= maxRemembered {
		clear(table)
	}
	table[key] = value
}
