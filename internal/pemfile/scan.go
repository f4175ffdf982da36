package pemfile

import (
	"bytes"
	"crypto/x509"
	"encoding/base64"
	"regexp"
	"strings"

	"github.com/smallstep/pkcs7"
	"golang.org/x/text/encoding/unicode"
)

// A Bundle is what was found in a file.
type Bundle struct {
	// Certificates are DER, or nil for a block that claimed to be one and is not.
	Certificates [][]byte
	PrivateKeys  int
}

// block is laxer than encoding/pem, which passes over an indented or damaged block
// without a word.
var block = regexp.MustCompile(`-----BEGIN ([A-Z0-9 #]+)-----`)

// Scan finds the certificates in PEM, DER or PKCS#7, and counts private keys.
func Scan(data []byte) (b Bundle) {
	if bytes.HasPrefix(data, []byte("\xff\xfe")) || bytes.HasPrefix(data, []byte("\xfe\xff")) {
		data, _ = unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewDecoder().Bytes(data)
	}
	starts := block.FindAllSubmatchIndex(data, -1)
	if starts == nil {
		b.addDER(data)
		b.addDER(unbase64(data))
	}
	for _, at := range starts {
		body, _, _ := bytes.Cut(data[at[1]:], []byte("-----"))
		switch kind := string(data[at[2]:at[3]]); {
		case strings.Contains(kind, "PRIVATE KEY"):
			b.PrivateKeys++
		case kind == "CERTIFICATE", kind == "X509 CERTIFICATE":
			if der := unbase64(body); !b.addDER(der) {
				b.Certificates = append(b.Certificates, nil) // so that it is reported, but not passed on
			}
		case kind == "PKCS7", kind == "CMS":
			b.addDER(unbase64(body))
		}
	}
	return b
}

func unbase64(text []byte) []byte {
	der, _ := base64.StdEncoding.AppendDecode(nil, bytes.Join(bytes.Fields(text), nil))
	return der
}

// addDER reports whether it knew what der is.
func (b *Bundle) addDER(der []byte) bool {
	if len(der) == 0 || der[0] != 0x30 {
		return false
	}
	certificates, err := x509.ParseCertificates(der)
	if err != nil {
		if IsPrivateKey(der) {
			b.PrivateKeys++
			return true
		}
		signed, err := pkcs7.Parse(der)
		if err != nil {
			return false
		}
		certificates = signed.Certificates
	}
	for _, c := range certificates {
		b.Certificates = append(b.Certificates, c.Raw)
	}
	return true
}

// IsPrivateKey reports whether der is an unencrypted private key.
func IsPrivateKey(der []byte) bool {
	_, errPKCS8 := x509.ParsePKCS8PrivateKey(der)
	_, errSEC1 := x509.ParseECPrivateKey(der)
	_, errPKCS1 := x509.ParsePKCS1PrivateKey(der)
	return errPKCS8 == nil || errSEC1 == nil || errPKCS1 == nil
}
