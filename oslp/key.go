package oslp

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
)

var errKeyType = errors.New("OSLP signs with ECDSA P-256, and this is another kind of key")

// ParsePublicKey reads a P-256 SubjectPublicKeyInfo, as DER or PEM.
func ParsePublicKey(data []byte) (*ecdsa.PublicKey, error) {
	if block, _ := pem.Decode(data); block != nil {
		if block.Type != "PUBLIC KEY" {
			return nil, fmt.Errorf("expected a PUBLIC KEY, found a PEM block of type %q", block.Type)
		}
		data = block.Bytes
	}
	key, err := x509.ParsePKIXPublicKey(data)
	if err != nil {
		return nil, errors.New("not a public key in DER or PEM")
	}
	if err := checkKey(key); err != nil {
		return nil, err
	}
	return key.(*ecdsa.PublicKey), nil
}

// ParsePrivateKey reads an unencrypted P-256 private key, as DER or PEM. It
// takes PKCS#8, which is how GXF keeps its platform key, and SEC 1, which is
// what openssl ecparam writes.
func ParsePrivateKey(data []byte) (*ecdsa.PrivateKey, error) {
	block, rest := pem.Decode(data)
	if block != nil && block.Type == "EC PARAMETERS" {
		block, _ = pem.Decode(rest)
	}
	if block != nil {
		if block.Type == "ENCRYPTED PRIVATE KEY" || block.Headers["DEK-Info"] != "" {
			return nil, errors.New("the private key is encrypted; decrypt it with openssl pkey first")
		}
		data = block.Bytes
	}
	key, err := x509.ParsePKCS8PrivateKey(data)
	if err != nil {
		key, err = x509.ParseECPrivateKey(data)
	}
	if err != nil {
		if _, err := x509.ParsePKIXPublicKey(data); err == nil {
			return nil, errors.New("this is a public key, and the private key is needed")
		}
		return nil, errors.New("not a PKCS#8 private key in DER or PEM")
	}
	private, ok := key.(*ecdsa.PrivateKey)
	if !ok || checkKey(private.Public()) != nil {
		return nil, errKeyType
	}
	return private, nil
}

func checkKey(key crypto.PublicKey) error {
	if k, ok := key.(*ecdsa.PublicKey); !ok || k.Curve != elliptic.P256() {
		return errKeyType
	}
	return nil
}
