package oslp

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"strings"
	"testing"
)

func armour(kind string, der []byte) []byte {
	return pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der})
}

func TestPrivateKeyForms(t *testing.T) {
	key := newKey()
	pkcs8 := must(x509.MarshalPKCS8PrivateKey(key))
	for name, data := range map[string][]byte{
		"PKCS#8 DER":      pkcs8,
		"PKCS#8 PEM":      armour("PRIVATE KEY", pkcs8),
		"openssl ecparam": append(armour("EC PARAMETERS", []byte{6}), armour("EC PRIVATE KEY", must(x509.MarshalECPrivateKey(key)))...),
	} {
		if got, err := ParsePrivateKey(data); err != nil || !got.Equal(key) {
			t.Errorf("%s: not read back: %v", name, err)
		}
	}
	for want, data := range map[string][]byte{
		"P-256":      must(x509.MarshalPKCS8PrivateKey(must(ecdsa.GenerateKey(elliptic.P384(), rand.Reader)))),
		"public key": armour("PUBLIC KEY", must(x509.MarshalPKIXPublicKey(key.Public()))),
		"encrypted":  armour("ENCRYPTED PRIVATE KEY", pkcs8),
		"PKCS#8":     []byte("hello"),
	} {
		if _, err := ParsePrivateKey(data); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error that says %q", err, want)
		}
	}
}
