// Package pemfile reads and writes certificates and public keys as PEM.
package pemfile

import (
	"bytes"
	"crypto"
	"crypto/tls"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"errors"
	"fmt"
	"os"
	"slices"

	"go.step.sm/crypto/pemutil"
)

// Pool returns the certificates in a file, as roots to trust.
func Pool(path string) (*x509.CertPool, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	pool := x509.NewCertPool()
	if !pool.AppendCertsFromPEM(data) {
		return nil, fmt.Errorf("%s holds no PEM certificate", path)
	}
	return pool, nil
}

// ClientTLS returns the settings for calling a server. Each file is optional. The
// certificate is read at every handshake, so it can be renewed in place.
func ClientTLS(roots, certificate, key string) (_ *tls.Config, err error) {
	secure := &tls.Config{MinVersion: tls.VersionTLS12}
	if roots != "" {
		if secure.RootCAs, err = Pool(roots); err != nil {
			return nil, err
		}
	}
	if certificate != "" || key != "" {
		secure.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
			own, err := tls.LoadX509KeyPair(certificate, key)
			return &own, err
		}
		_, err = secure.GetClientCertificate(nil)
	}
	return secure, err
}

// Certificate encodes one certificate.
func Certificate(der []byte) []byte {
	// Each download asks for two, and encoding/pem allocates five times their size.
	const bytesInLine = 48
	text := append(make([]byte, 0, len(der)*3/2+64), "-----BEGIN CERTIFICATE-----\n"...)
	for line := range slices.Chunk(der, bytesInLine) {
		text = append(base64.StdEncoding.AppendEncode(text, line), '\n')
	}
	return append(text, "-----END CERTIFICATE-----\n"...)
}

// Certificates encodes several, in order.
func Certificates(certificates ...*x509.Certificate) (text []byte) {
	for _, c := range certificates {
		text = append(text, Certificate(c.Raw)...)
	}
	return text
}

// PublicKey encodes a SubjectPublicKeyInfo.
func PublicKey(der []byte) []byte {
	return pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: der})
}

// PrivateKey reads a private key in PEM or DER, which password may protect.
func PrivateKey(data []byte, password string) (crypto.Signer, error) {
	// openssl ecparam writes the curve before the key.
	if _, rest, found := bytes.Cut(data, []byte("-----END EC PARAMETERS-----")); found {
		data = rest
	}
	var key any
	var err error
	switch {
	case !bytes.Contains(data, []byte("-----BEGIN")):
		key, err = pemutil.ParseDER(data)
	case password == "" && bytes.Contains(data, []byte("ENCRYPTED")):
		return nil, errors.New("the key is encrypted, and no password was given")
	default:
		key, err = pemutil.Parse(bytes.TrimSpace(data), pemutil.WithPassword([]byte(password)))
	}
	if signer, ok := key.(crypto.Signer); err == nil && ok {
		return signer, nil
	}
	return nil, errors.New("this is not a private key, or the password is wrong")
}
