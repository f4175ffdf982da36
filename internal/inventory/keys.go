package inventory

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"regexp"
	"strings"
	"time"

	"github.com/lamplighter-pki/lamplighter/ca"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/pemfile"
	"github.com/lamplighter-pki/lamplighter/oslp"
)

// armour finds the first PEM block, even after a spreadsheet has joined its lines.
var armour = regexp.MustCompile(`(?s)-----BEGIN [A-Z0-9 ]+-----(.*?)-----END`)

// decodeBinary reads PEM, hexadecimal or base64, and returns nil for anything else.
// None of the values we read has a base64 form that is also hexadecimal.
func decodeBinary(text string) []byte {
	if strings.Contains(text, "-----") {
		if block := armour.FindStringSubmatch(text); block != nil {
			text = strings.ReplaceAll(block[1], `\n`, "")
		}
	}
	text = strings.Join(strings.Fields(text), "")
	digits := strings.TrimPrefix(strings.TrimPrefix(strings.ReplaceAll(text, ":", ""), "0x"), `\x`)
	if data, err := hex.DecodeString(digits); err == nil {
		return data
	}
	if data, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(text, "=")); err == nil {
		return data
	}
	return nil
}

// parseKey never repeats its input in an error: that may be a private key.
func parseKey(column Column, text string) (crypto.PublicKey, error) {
	der := decodeBinary(text)
	if key, err := x509.ParsePKIXPublicKey(der); err == nil && !strings.Contains(text, "PRIVATE KEY") {
		return key, nil
	}
	if key, err := ecdsa.ParseUncompressedPublicKey(elliptic.P256(), der); err == nil { // a bare point
		return key, nil
	}
	if isPrivateKey(text, der) {
		return nil, privateKeyIn(column)
	}
	if _, err := x509.ParseCertificate(der); err == nil {
		return nil, invalid(column, "is a certificate, not a public key").WithHint("put it in the certificate column")
	}
	return nil, invalid(column, "is not a public key").WithHint("give a DER SubjectPublicKeyInfo as base64, hexadecimal or PEM")
}

func isPrivateKey(text string, der []byte) bool {
	return pemfile.IsPrivateKey(der) || strings.Contains(text, "PRIVATE KEY")
}

func privateKeyIn(column Column) error {
	return invalid(column, "holds a private key, which was not stored").
		WithHint("a device's private key should never leave it; openssl pkey -pubout gives the public half")
}

func parseOSLPKey(text string) (fleet.PublicKey, error) {
	key, err := parseKey(ColumnPublicKey, text)
	if err != nil {
		return "", err
	}
	if k, ok := key.(*ecdsa.PublicKey); !ok || k.Curve != elliptic.P256() {
		return "", invalid(ColumnPublicKey, "is %s, but OSLP devices sign with ECDSA P-256", describe(key)).
			WithHint("if this is the device's TLS key, put it in the tls_public_key column")
	}
	return fleet.PublicKeyOf(key)
}

func parseTLSKey(text string) (fleet.PublicKey, error) {
	key, err := parseKey(ColumnTLSPublicKey, text)
	if err != nil {
		return "", err
	}
	if err := ca.CheckKey(key); err != nil {
		return "", invalid(ColumnTLSPublicKey, "is an %w", err)
	}
	return fleet.PublicKeyOf(key)
}

func describe(key crypto.PublicKey) string {
	switch k := key.(type) {
	case *rsa.PublicKey:
		return fmt.Sprintf("a %d-bit RSA key", k.N.BitLen())
	case *ecdsa.PublicKey:
		return "an ECDSA key on " + k.Params().Name
	case ed25519.PublicKey:
		return "an Ed25519 key"
	}
	return "another kind of key"
}

func parseCertificate(text string, now time.Time) (*x509.Certificate, error) {
	der := decodeBinary(text)
	c, err := x509.ParseCertificate(der)
	switch {
	case strings.Contains(text, "PRIVATE KEY"), err != nil && pemfile.IsPrivateKey(der):
		return nil, privateKeyIn(ColumnCertificate)
	case err != nil:
		return nil, invalid(ColumnCertificate, "is not an X.509 certificate as PEM, base64 or hexadecimal")
	case isAuthority(c):
		return nil, invalid(ColumnCertificate, "is that of a CA").WithHint("in a chain, the device's own comes first")
	case ca.CheckKey(c.PublicKey) != nil:
		return nil, invalid(ColumnCertificate, "could not be renewed: %w", ca.CheckKey(c.PublicKey))
	case c.NotBefore.After(now):
		return nil, invalid(ColumnCertificate, "is not valid until %s, so the device cannot be using it", c.NotBefore.Format(time.RFC3339))
	}
	return c, nil
}

// isAuthority lets a device's self-signed certificate pass, which often says that
// it is a CA, but names the device or has no usage.
func isAuthority(c *x509.Certificate) bool {
	return c.IsCA && c.KeyUsage&x509.KeyUsageCertSign != 0 && len(c.DNSNames)+len(c.IPAddresses) == 0
}

func parseUID(text string) (*oslp.UID, error) {
	// Sixteen characters are base64, even if they happen to be hexadecimal digits.
	data, err := base64.StdEncoding.DecodeString(text)
	if err != nil || len(data) != len(oslp.UID{}) {
		data = decodeBinary(text)
	}
	if len(data) != len(oslp.UID{}) {
		return nil, invalid(ColumnUID, "%q is not 12 bytes, as 16 characters of base64 or 24 of hexadecimal", fleet.Remark(text))
	}
	return (*oslp.UID)(data), nil
}
