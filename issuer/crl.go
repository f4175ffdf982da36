package issuer

import (
	"bytes"
	"cmp"
	"context"
	"crypto/x509"
	"math/big"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/keyring"
	"github.com/lamplighter-pki/lamplighter/internal/store"
)

// A CRL is signed again after a seventh of its life. A root's lasts long, because
// its key may be in a safe.
const (
	crlLifetime     = 7 * 24 * time.Hour
	rootCRLLifetime = 365 * 24 * time.Hour
	// clockSkew keeps a fresh CRL or OCSP response from being in a client's future.
	clockSkew = 5 * time.Minute
)

// RefreshCRLs signs the shards that have changed or grown old. Called every moment,
// it takes all the revocations since the last call as one batch.
func (i *Issuer) RefreshCRLs(ctx context.Context) (more bool, err error) {
	stale, err := i.store.StaleCRLs(ctx)
	if err != nil {
		return false, err
	}
	keys := i.keys.Keys()
	for _, root := range keys.Roots { // whose entries are in the keyring, not the store
		shard := fleet.Shard{Issuer: root.ID}
		if last, err := i.store.CRL(ctx, shard); err == nil && !slices.Contains(stale, shard) && (last.DER == nil || last.Revoked != len(revokedUnder(keys, root))) {
			stale = append(stale, shard)
		}
	}
	var builds errgroup.Group
	builds.SetLimit(64)
	for _, shard := range stale {
		if a := keys.Authority(shard.Issuer); a != nil && a.Signs != nil && i.store.Now().Before(a.NotAfter()) {
			builds.Go(func() error {
				_, err := i.buildCRL(ctx, shard)
				return err
			})
		}
	}
	return false, builds.Wait()
}

func revokedUnder(keys *keyring.Keys, root *keyring.Authority) (entries []store.Revoked) {
	for _, a := range keys.Issuers {
		if a.Root == root.ID && a.Revocation.Reason != "" {
			entries = append(entries, store.Revoked{Serial: fleet.SerialOf(a.Certificate().SerialNumber), NotAfter: a.Certificate().NotAfter, Revocation: a.Revocation})
		}
	}
	return entries
}

// buildCRL returns the new CRL even if it then cannot be stored.
func (i *Issuer) buildCRL(ctx context.Context, shard fleet.Shard) ([]byte, error) {
	last, errLast := i.store.CRL(ctx, shard)
	entries, version, errEntries := i.store.Revoked(ctx, shard)
	if err := cmp.Or(errLast, errEntries); err != nil {
		return nil, err
	}
	keys, now, lifetime := i.keys.Keys(), i.store.Now(), crlLifetime
	a := keys.Authority(shard.Issuer)
	var urls []string
	if slices.Contains(keys.Roots, a) {
		entries, lifetime = revokedUnder(keys, a), rootCRLLifetime
	}
	for _, base := range a.Bases {
		urls = append(urls, base+keyring.CRLPath(shard))
	}

	// The number follows the clock, so that it rises even after a restore.
	crl := store.CRL{Shard: shard, Number: max(last.Number+1, now.UnixMicro()), Version: version, Revoked: len(entries), ThisUpdate: now.Add(-clockSkew), RefreshAt: now.Add(lifetime / 7)}
	for _, e := range entries {
		if e.At.After(crl.ThisUpdate) {
			crl.ThisUpdate = e.At
		}
	}
	list := x509.RevocationList{Number: big.NewInt(crl.Number), ThisUpdate: crl.ThisUpdate, NextUpdate: now.Add(lifetime)}
	for _, e := range entries {
		// RFC 5280, 3.3: an entry may go once it has been on a CRL from after its expiry.
		if last.ThisUpdate.After(e.NotAfter) && last.ThisUpdate.After(e.At) {
			continue
		}
		list.RevokedCertificateEntries = append(list.RevokedCertificateEntries, x509.RevocationListEntry{SerialNumber: e.Serial.Number(), RevocationTime: e.At, ReasonCode: e.Reason.Code()})
	}
	var err error
	if crl.DER, err = a.Signs.SignCRL(list, urls...); err != nil {
		return nil, err
	}
	return crl.DER, i.store.PutCRL(ctx, crl)
}

// ServeCRL answers for a shard. One that nobody has needed yet is signed now.
func (i *Issuer) ServeCRL(w http.ResponseWriter, r *http.Request) {
	id, file, _ := strings.Cut(strings.TrimPrefix(r.URL.Path, keyring.CRLPrefix), "/")
	number, _ := strconv.Atoi(strings.TrimSuffix(file, ".crl"))
	shard, keys := fleet.Shard{Issuer: fleet.KeyID(id), Number: number}, i.keys.Keys()
	a := keys.Authority(shard.Issuer)
	if a == nil || r.URL.Path != keyring.CRLPath(shard) || number < 0 || number >= fleet.Shards || number > 0 && slices.Contains(keys.Roots, a) {
		http.NotFound(w, r)
		return
	}
	crl, err := i.store.CRL(r.Context(), shard)
	// An old one means that it cannot be stored. It can still be signed.
	if now := i.store.Now(); err == nil && a.Signs != nil && now.Sub(crl.RefreshAt) > time.Hour && now.Before(a.NotAfter()) {
		var fresh []byte
		if fresh, err = i.buildCRL(r.Context(), shard); fresh != nil {
			crl.DER = fresh
		}
	}
	if crl.DER == nil {
		i.log.Warn("cannot serve a CRL", "path", r.URL.Path, "error", err)
		http.Error(w, "try again later", http.StatusServiceUnavailable)
		return
	}
	serveFile(w, r, "application/pkix-crl", crl.DER)
}

// ServeAuthority answers for a CA's certificate.
func (i *Issuer) ServeAuthority(w http.ResponseWriter, r *http.Request) {
	id, ok := strings.CutSuffix(strings.TrimPrefix(r.URL.Path, keyring.IssuerPrefix), ".crt")
	if a := i.keys.Keys().Authority(fleet.KeyID(id)); ok && a != nil {
		serveFile(w, r, "application/pkix-cert", a.Certificate().Raw)
	} else {
		http.NotFound(w, r)
	}
}

func serveFile(w http.ResponseWriter, r *http.Request, contentType string, content []byte) {
	w.Header().Set("Content-Type", contentType)
	w.Header().Set("Cache-Control", "max-age=60")
	http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(content))
}
