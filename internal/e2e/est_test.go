package e2e

import (
	"crypto"
	"crypto/rand"
	"crypto/rsa"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/base64"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/lamplighter-pki/lamplighter/config"
	"github.com/lamplighter-pki/lamplighter/internal/api"
	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/client"
	"github.com/lamplighter-pki/lamplighter/internal/datadir"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/pemfile"
	. "github.com/lamplighter-pki/lamplighter/internal/testkit"
)

func withEST(c *config.Config) { c.FilesTLS = anyPort }

func (r *rig) invited(id fleet.DeviceID) string {
	r.stranger(id).add(api.DeviceFields{})
	return call[api.Invitation](r, client.Post("devices", string(id), "invite")).Secret
}

func csr(key crypto.Signer) []byte {
	return Must(x509.CreateCertificateRequest(rand.Reader, &x509.CertificateRequest{Subject: pkix.Name{CommonName: "victim"}, DNSNames: []string{"victim.example"}}, key))
}

// enrol sends a CSR, with "user:secret" or else a certificate, and returns the
// certificate or the refusal.
func (r *rig) enrol(request []byte, basic string, own tls.Certificate) (*x509.Certificate, string) {
	caller := http.Client{Transport: &http.Transport{DisableKeepAlives: true, TLSClientConfig: &tls.Config{
		InsecureSkipVerify: true, GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &own, nil },
	}}}
	operation := map[bool]string{true: "simplereenroll", false: "simpleenroll"}[basic == ""]
	post := Must(http.NewRequest(http.MethodPost, "https://"+r.server.FilesTLSAddress()+"/.well-known/est/"+operation, strings.NewReader(base64.StdEncoding.EncodeToString(request))))
	post.Header.Set("Authorization", "Basic "+base64.StdEncoding.EncodeToString([]byte(basic)))
	answer := Must(caller.Do(post))
	defer answer.Body.Close()
	body := Must(io.ReadAll(answer.Body))
	if answer.StatusCode != http.StatusOK {
		return nil, answer.Status + ": " + string(body)
	}
	return Must(x509.ParseCertificate(pemfile.Scan(body).Certificates[0])), ""
}

func holding(c *x509.Certificate, key crypto.Signer) tls.Certificate {
	return tls.Certificate{Certificate: [][]byte{c.Raw}, PrivateKey: key}
}

func TestESTGivesADeviceOnlyItsOwnName(t *testing.T) {
	r := start(t, withEST)
	secret, key := r.invited("pole:7"), Key()
	r.invited("victim")
	refused := func(request []byte, basic string, own tls.Certificate, want string) {
		t.Helper()
		_, refusal := r.enrol(request, basic, own)
		Contains(t, refusal, want)
	}
	var none tls.Certificate
	broken := csr(key)
	broken[len(broken)-1] ^= 1
	refused(csr(key), "victim:"+secret, none, "401")
	refused(csr(key), "", identity(corporate(), "victim"), "401")
	refused(broken, "pole:7:"+secret, none, "signature is not valid")
	refused(csr(Must(rsa.GenerateKey(rand.Reader, 1024))), "pole:7:"+secret, none, "1024-bit RSA")

	first, _ := r.enrol(csr(key), "pole:7:"+secret, none)
	Equal(t, "names", append(first.DNSNames, first.Subject.CommonName), []string{"pole:7"})
	again, _ := r.enrol(csr(key), "pole:7:"+secret, none)
	Equal(t, "after a lost answer", again.Raw, first.Raw)
	refused(csr(Key()), "pole:7:"+secret, none, "401")

	r.clock.Advance(-2 * day)
	refused(csr(Key()), "", holding(first, key), "401") // not valid yet
	r.clock.Advance(382 * day)
	next := Key()
	second, _ := r.enrol(csr(next), "", holding(first, key)) // expired, but within the grace
	Equal(t, "name", second.Subject.CommonName, "pole:7")
	refused(csr(Key()), "", holding(first, key), "401")

	r.clock.Advance(400 * day)
	refused(csr(Key()), "", holding(second, next), "401")
	r.clock.Advance(-400 * day)
	r.revoke(fleet.SerialOf(second.SerialNumber), fleet.KeyCompromise)
	refused(csr(Key()), "", holding(second, next), "401")

	secret = call[api.Invitation](r, client.Post("devices", "pole:7", "invite")).Secret
	refused(csr(next), "pole:7:"+secret, none, "barred")
	r.enrol(csr(Key()), "pole:7:"+secret, none)
	Equal(t, "out of quarantine", r.device("pole:7").Standing, fleet.Valid)
}

func TestStrongSwanEnrolsAndReenrols(t *testing.T) {
	if _, err := exec.LookPath("pki"); err != nil {
		Lacks(t, "strongswan-pki")
	}
	r, folder := start(t, withEST), t.TempDir()
	secret := r.invited("pole-7")
	pki := func(out, command string) []byte {
		t.Helper()
		run := exec.CommandContext(t.Context(), "pki", strings.Fields(command)...)
		var complaints strings.Builder
		run.Dir, run.Stderr = folder, &complaints
		result, err := run.Output()
		if err != nil {
			t.Fatalf("pki %s: %v\n%s", command, err, &complaints)
		}
		OK(t, os.WriteFile(filepath.Join(folder, out), result, 0o600))
		return result
	}
	server := "--url https://" + r.server.FilesTLSAddress() + " --cacert " + r.dir.Path(datadir.Root)
	pki("log", "--estca "+server+" --caout ca.der")
	server += " --cacert ca-1.der --outform pem"
	for _, step := range []struct{ name, credential string }{{"a", "--userpass pole-7:" + secret}, {"b", "--cert a.pem --key a.key"}} {
		pki(step.name+".key", "--gen --type ecdsa --size 256")
		pki("csr", "--req --type ecdsa --dn CN=victim --in "+step.name+".key")
		got := certificatesIn(string(pki(step.name+".pem", "--est --in csr "+server+" "+step.credential)))[0]
		held := r.device("pole-7").Certificate
		Equal(t, "certificate", []string{got.Subject.CommonName, string(held.Serial), string(held.Evidence)}, []string{"pole-7", string(fleet.SerialOf(got.SerialNumber)), "enrolled"})
	}
}

func TestStolenKeyLeavesTheThiefNothing(t *testing.T) {
	r := start(t, withEST)
	stolen, thiefs := Key(), Key()
	first, _ := r.enrol(csr(stolen), "pole:"+r.invited("pole"), tls.Certificate{})
	second, _ := r.enrol(csr(thiefs), "", holding(first, stolen))
	r.revoke(fleet.SerialOf(first.SerialNumber), fleet.KeyCompromise)
	_, refusal := r.enrol(csr(Key()), "", holding(second, thiefs))
	Contains(t, refusal, "401")
	Equal(t, "barred", r.device("pole").Barred, []string{"tls_public_key"})
	ErrorSays(t, r.refusal(client.Post("devices", "pole", "rotate")), "quarantined") // or it would be for the thief's key
	r.enrol(csr(Key()), "pole:"+call[api.Invitation](r, client.Post("devices", "pole", "invite")).Secret, tls.Certificate{})
	Equal(t, "after a new invitation", r.device("pole").Standing, fleet.Valid)

	secret := r.invited("lamp")
	Must(r.server.Services().Issuer.RevokeDevice(t.Context(), auth.Caller{Role: auth.RoleAdmin}, "lamp", fleet.KeyCompromise))
	_, refusal = r.enrol(csr(thiefs), "lamp:"+secret, tls.Certificate{})
	Contains(t, refusal, "401")
}
