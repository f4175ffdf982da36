package pemfile_test

import (
	"crypto/x509"
	"testing"

	"github.com/lamplighter-pki/lamplighter/internal/pemfile"
	. "github.com/lamplighter-pki/lamplighter/internal/testkit"
	"github.com/lamplighter-pki/lamplighter/oslp"
)

func FuzzKeysAndCertificates(f *testing.F) {
	key := Key()
	f.Add(Must(x509.MarshalPKCS8PrivateKey(key)))
	f.Add(pemfile.PublicKey(Must(x509.MarshalPKIXPublicKey(key.Public()))))
	f.Add(pemfile.Certificate([]byte{0x30, 0}))
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, der := range pemfile.Scan(data).Certificates {
			if len(der) > len(data) {
				t.Error("a certificate is larger than its file")
			}
		}
		private, err := pemfile.PrivateKey(data, "")
		Equal(t, "a key or an error", private == nil, err != nil)
		public, err := oslp.ParsePublicKey(data)
		Equal(t, "a key or an error", public == nil, err != nil)
		platform, err := oslp.ParsePrivateKey(data)
		Equal(t, "a key or an error", platform == nil, err != nil)
	})
}
