//go:build linux

package main

import (
	"cmp"
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"runtime"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/lamplighter-pki/lamplighter/ca"
	"github.com/lamplighter-pki/lamplighter/internal/pemfile"
)

// A hierarchy is a root, an issuing CA and a device.
type hierarchy struct {
	root, issuer         *ca.Authority
	device               *x509.Certificate
	issuerKey, deviceKey *ecdsa.PrivateKey
}

func newHierarchy() (h hierarchy, err error) {
	var rootKey *ecdsa.PrivateKey
	for _, key := range []**ecdsa.PrivateKey{&rootKey, &h.issuerKey, &h.deviceKey} {
		if *key, err = ecdsa.GenerateKey(elliptic.P256(), rand.Reader); err != nil {
			return h, err
		}
	}
	const day = 24 * time.Hour
	if h.root, err = ca.NewRoot(pkix.Name{CommonName: "Root"}, rootKey, time.Now(), 9*day); err != nil {
		return h, err
	} else if h.issuer, err = h.root.NewIssuer(pkix.Name{CommonName: "Issuer"}, h.issuerKey, time.Now(), 8*day, ca.Links{}); err != nil {
		return h, err
	}
	h.device, err = h.issuer.Sign(ca.Request{
		PublicKey: h.deviceKey.Public(), Subject: pkix.Name{CommonName: "pole"}, Now: time.Now(), Lifetime: day, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth},
	})
	return h, err
}

// measureFloor returns the CPU of one certificate, one signature and one verification.
func measureFloor() (time.Duration, error) {
	const rounds = 10_000
	defer runtime.KeepAlive(make([]byte, 24<<20)) // which spares it the collector, as serve does
	h, err := newHierarchy()
	digest, before := sha256.Sum256(nil), cpu(os.Getpid())
	for i := 0; i < rounds && err == nil; i++ {
		_, errCertificate := x509.CreateCertificate(rand.Reader, h.device, h.issuer.Certificate(), h.deviceKey.Public(), h.issuerKey)
		signature, errSignature := ecdsa.SignASN1(rand.Reader, h.deviceKey, digest[:])
		if err = cmp.Or(errCertificate, errSignature); err == nil && !ecdsa.VerifyASN1(&h.deviceKey.PublicKey, digest[:], signature) {
			err = errors.New("a signature does not verify")
		}
	}
	return (cpu(os.Getpid()) - before) / rounds, err
}

const stepCA = "github.com/smallstep/certificates/cmd/step-ca@v0.30.2"

// A peer is step-ca, with the database that "step ca init" gives it.
type peer struct {
	process
	// renew does so over a new mutual-TLS connection.
	renew func() error
}

func startStepCA(ctx context.Context, folder string) (*peer, error) {
	h, errHierarchy := newHierarchy()
	address, errAddress := freeAddress()
	if err := cmp.Or(errHierarchy, errAddress, goTool(ctx, []string{"GOBIN=" + folder, "CGO_ENABLED=0"}, "install", stepCA)); err != nil {
		return nil, err
	}
	in := func(name string) string { return filepath.Join(folder, name) }
	key, err := x509.MarshalECPrivateKey(h.issuerKey)
	for name, content := range map[string][]byte{
		"root.pem": pemfile.Certificates(h.root.Certificate()), "issuer.pem": pemfile.Certificates(h.issuer.Certificate()),
		"issuer.key": pem.EncodeToMemory(&pem.Block{Type: "EC PRIVATE KEY", Bytes: key}),
		"ca.json": fmt.Appendf(nil, `{"root": %q, "crt": %q, "key": %q, "address": %q, "dnsNames": ["127.0.0.1"], "logger": {"format": "text"},
			"db": {"type": "badgerv2", "dataSource": %q}, "authority": {"provisioners": []}}`, in("root.pem"), in("issuer.pem"), in("issuer.key"), address, in("db")),
	} {
		err = cmp.Or(err, os.WriteFile(in(name), content, 0o600))
	}
	if err != nil {
		return nil, err
	}
	running, err := launch([]string{"STEPPATH=" + folder, "HOME=" + folder}, in("step-ca"), in("ca.json"))
	if err != nil {
		return nil, err
	}

	secure := &tls.Config{RootCAs: x509.NewCertPool(), Certificates: []tls.Certificate{{Certificate: [][]byte{h.device.Raw, h.issuer.Certificate().Raw}, PrivateKey: h.deviceKey}}}
	secure.RootCAs.AddCert(h.root.Certificate())
	device := http.Client{Transport: &http.Transport{DisableKeepAlives: true, TLSClientConfig: secure}, Timeout: time.Minute}
	renew := func() error {
		response, err := device.Post("https://"+address+"/renew", "", nil)
		if err != nil {
			return err
		}
		defer response.Body.Close()
		if body, err := io.ReadAll(response.Body); err != nil || response.StatusCode != http.StatusCreated {
			return cmp.Or(err, fmt.Errorf("step-ca answers %s: %s", response.Status, body))
		}
		return nil
	}
	starting, cancel := context.WithTimeout(ctx, 20*time.Second)
	defer cancel()
	if await(starting, "step-ca", 100*time.Millisecond, func() bool { err = renew(); return err == nil }) != nil {
		running.stop()
		return nil, err
	}
	return &peer{running, renew}, nil
}

// callers are the loads that step-ca is measured under. The more call at once, the
// more of them share a sync, and the less each renewal costs.
var callers = [...]int{8, 32, 128}

// measure returns the CPU of one renewal.
func (p *peer) measure(callers int) (time.Duration, error) {
	const renewals = 3000
	var fleet errgroup.Group
	fleet.SetLimit(callers)
	before := p.cpu()
	for range renewals {
		fleet.Go(p.renew)
	}
	err := fleet.Wait()
	return (p.cpu() - before) / renewals, err
}

// yardsticks are what a rotation is compared with. The machine's speed drifts, so
// they are measured just before the campaign and just after it.
type yardsticks struct {
	peer    *peer // nil if it is left out
	floor   time.Duration
	renewal [len(callers)]time.Duration
}

// measureHalf is called twice.
func (y *yardsticks) measureHalf() error {
	floor, err := measureFloor()
	y.floor += floor / 2
	for i := 0; i < len(callers) && y.peer != nil && err == nil; i++ {
		var renewal time.Duration
		renewal, err = y.peer.measure(callers[i])
		y.renewal[i] += renewal / 2
	}
	return err
}
