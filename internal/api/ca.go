package api

import (
	"cmp"
	"context"
	"crypto/x509"
	"slices"
	"strings"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/keyring"
	"github.com/lamplighter-pki/lamplighter/internal/pemfile"
	"github.com/lamplighter-pki/lamplighter/internal/problem"
	"github.com/lamplighter-pki/lamplighter/internal/rollover"
)

// A Hierarchy is every CA and platform key, oldest first, and who depends on each.
type Hierarchy struct {
	Roots         []Authority   `json:"roots"`
	Issuers       []Authority   `json:"issuers"`
	PlatformKeys  []PlatformKey `json:"platform_keys"`
	WithoutBundle int           `json:"devices_without_new_root" doc:"During a root rollover: those that take a CA file and have not yet"`
}

// An Authority is a root or an issuing CA.
type Authority struct {
	ID       fleet.KeyID   `json:"id"`
	Name     string        `json:"name"`
	Root     fleet.KeyID   `json:"root"`
	State    keyring.State `json:"state" doc:"active, old or retired"`
	NotAfter time.Time     `json:"not_after"`
	Key      string        `json:"key" doc:"Where its private key is: store, hsm or elsewhere"`
	Revoked  bool          `json:"revoked"`
	Pushed   bool          `json:"pushed" doc:"The service is moving devices off it"`
	Devices  int           `json:"devices" doc:"With an unexpired certificate under it"`
	PEM      string        `json:"pem"`
}

// A PlatformKey is one generation of the OSLP key.
type PlatformKey struct {
	Generation fleet.Generation `json:"generation"`
	State      keyring.State    `json:"state"`
	Key        string           `json:"key"`
	Pushed     bool             `json:"pushed"`
	Devices    int              `json:"devices"`
	PublicKey  string           `json:"public_key"`
}

func whereIs(held, inHSM bool) string {
	if inHSM {
		return "hsm"
	} else if held {
		return "store"
	}
	return "elsewhere"
}

// HierarchyOf returns the form in which progress is shown.
func HierarchyOf(p rollover.Progress) (h Hierarchy) {
	show := func(all []*keyring.Authority) (shown []Authority) {
		for _, a := range all {
			shown = append(shown, Authority{
				ID: a.ID, Name: a.Certificate().Subject.CommonName, Root: a.Root, State: a.State, NotAfter: a.NotAfter(), Key: whereIs(a.Signs != nil, a.InHSM),
				Revoked: a.Revoked(), Pushed: a.Push, Devices: p.Certified(a), PEM: string(pemfile.Certificates(a.Certificate())),
			})
		}
		return shown
	}
	h.Roots, h.Issuers = show(p.Roots), show(p.Issuers)
	for _, k := range p.Platforms {
		shown := PlatformKey{Generation: k.Generation, State: k.State, Key: whereIs(k.Signer != nil, k.InHSM), Pushed: k.Push, PublicKey: k.Key.Base64()}
		if k.State != keyring.Retired {
			shown.Devices = p.Trusting(k)
		}
		h.PlatformKeys = append(h.PlatformKeys, shown)
	}
	if len(p.Anchors()) > 1 {
		h.WithoutBundle = p.WithoutBundle()
	}
	return h
}

// A Rollover is the request for a new key.
type Rollover struct {
	Of          string `json:"of" enum:"issuer,root,platform-key"`
	Staged      bool   `json:"staged,omitempty" doc:"Leave moving the devices to campaigns"`
	Compromised bool   `json:"compromised,omitempty" doc:"For an issuer: revoke all earlier ones, and replace their certificates now"`
}

// A CAImport is an issuing CA from elsewhere, or our own root's key.
type CAImport struct {
	Certificates string `json:"certificates" doc:"PEM, up to and including the root"`
	Key          string `json:"key,omitempty" doc:"Unencrypted PEM, or a pkcs11: URI. Leave it out for the key of the CSR."`
}

// A RootKey is a password for, or a copy of, the root's private key.
type RootKey struct {
	Password string `json:"password,omitempty"`
	Key      string `json:"key,omitempty" doc:"Encrypted PKCS#8"`
}

// A PlatformKeyChange is the request to have a device trust a key.
type PlatformKeyChange struct {
	Key      []byte `json:"key,omitempty" doc:"A DER SubjectPublicKeyInfo. The default is the active platform key."`
	HandOver bool   `json:"hand_over,omitempty" doc:"Allow a key that is not ours, and retire the device once it has it"`
}

func (r *routes) hierarchy(ctx context.Context, caller auth.Caller, failure error) (Hierarchy, error) {
	if failure != nil {
		return Hierarchy{}, failure
	}
	p, err := r.Rollover.Progress(ctx, caller)
	if err != nil {
		return Hierarchy{}, err
	}
	return HierarchyOf(p), nil
}

func (r *routes) caRoutes() {
	keys := r.Rollover.Keyring
	handle(r, operation{route: "GET /ca", id: "get-ca", summary: "Show the CAs and platform keys"},
		func(ctx context.Context, caller auth.Caller, _ *struct{}) (Hierarchy, error) {
			return r.hierarchy(ctx, caller, nil)
		})

	handle(r, operation{route: "POST /ca/rollover", id: "roll-over", summary: "Make a new issuing CA, root or platform key"},
		func(ctx context.Context, caller auth.Caller, in *struct{ Body Rollover }) (Hierarchy, error) {
			switch b := in.Body; {
			case b.Of == "issuer":
				return r.hierarchy(ctx, caller, keys.RollIssuer(ctx, caller, b.Compromised))
			case b.Compromised:
				return Hierarchy{}, problem.Invalid.Errorf("only an issuing CA can be revoked as compromised").In("compromised")
			case b.Of == "root":
				return r.hierarchy(ctx, caller, keys.RollRoot(ctx, caller, !b.Staged))
			default:
				return r.hierarchy(ctx, caller, keys.RollPlatform(ctx, caller, !b.Staged))
			}
		})
	handle(r, operation{route: "POST /ca/push", id: "push-rollovers", summary: "Have the service move all devices off old keys"},
		func(ctx context.Context, caller auth.Caller, _ *struct{}) (Hierarchy, error) {
			return r.hierarchy(ctx, caller, keys.PushAll(ctx, caller))
		})

	stream(r, operation{route: "POST /ca/csr", id: "request-issuer", summary: "Get a CSR for the next issuing CA"},
		func(ctx context.Context, caller auth.Caller, _ *struct{}) (download, error) {
			request, err := keys.Request(ctx, caller)
			return text(request), err
		})
	handle(r, operation{route: "POST /ca/import", id: "import-issuer", summary: "Take an issuing CA from elsewhere into use"},
		func(ctx context.Context, caller auth.Caller, in *struct{ Body CAImport }) (Hierarchy, error) {
			certificates, errCertificates := x509.ParseCertificates(slices.Concat(pemfile.Scan([]byte(in.Body.Certificates)).Certificates...))
			private, errKey := privateOf(in.Body.Key)
			if err := cmp.Or(errCertificates, errKey); err != nil {
				return Hierarchy{}, problem.Invalid.Errorf("%w", err)
			}
			return r.hierarchy(ctx, caller, keys.Import(ctx, caller, certificates, private))
		})

	handle(r, operation{route: "POST /ca/root-key/export", id: "export-root-key", summary: "Get the root's private key, encrypted"},
		func(ctx context.Context, caller auth.Caller, in *struct{ Body RootKey }) (RootKey, error) {
			key, err := keys.ExportRoot(ctx, caller, in.Body.Password)
			return RootKey{Key: string(key)}, err
		})
	handle(r, operation{route: "POST /ca/root-key/remove", id: "remove-root-key", summary: "Forget the root's private key, given a copy of it"},
		func(ctx context.Context, caller auth.Caller, in *struct{ Body RootKey }) (Hierarchy, error) {
			proof, _ := pemfile.PrivateKey([]byte(in.Body.Key), in.Body.Password) // one that cannot be read proves nothing
			return r.hierarchy(ctx, caller, keys.RemoveRoot(ctx, caller, proof))
		})

	startJob(r, operation{route: "POST /devices/{id}/trust-bundle", id: "deliver-trust-bundle", summary: "Give a device the roots"},
		func(ctx context.Context, caller auth.Caller, id fleet.DeviceID, body *Schedule) (fleet.Job, error) {
			return r.Rollover.DeliverBundle(ctx, caller, id, cmp.Or(body, &Schedule{}).order())
		})
	startJob(r, operation{route: "POST /devices/{id}/platform-key", id: "set-platform-key", summary: "Have a device trust a platform key"},
		func(ctx context.Context, caller auth.Caller, id fleet.DeviceID, body *PlatformKeyChange) (fleet.Job, error) {
			body = cmp.Or(body, &PlatformKeyChange{})
			return r.Rollover.SetPlatformKey(ctx, caller, id, fleet.PublicKey(body.Key), body.HandOver, Schedule{}.order())
		})
}

func privateOf(text string) (*keyring.Private, error) {
	if text == "" {
		return nil, nil
	} else if strings.HasPrefix(text, "pkcs11:") {
		return &keyring.Private{URI: text}, nil
	}
	signer, err := pemfile.PrivateKey([]byte(text), "")
	return &keyring.Private{Signer: signer}, err
}
