package keyring

import (
	"fmt"

	"github.com/lamplighter-pki/lamplighter/ca"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
)

// Where the files listener serves what certificates name.
const (
	CRLPrefix    = "/crl/"
	IssuerPrefix = "/ca/"
	OCSPPath     = "/ocsp"
)

// CRLPath returns the path of a shard. A root has only the first.
func CRLPath(shard fleet.Shard) string {
	return fmt.Sprintf("%s%s/%d.crl", CRLPrefix, shard.Issuer, shard.Number)
}

// Links returns the URLs for a certificate that is in this shard.
func (k *Keyring) Links(shard fleet.Shard) ca.Links {
	return ca.Links{CRL: k.Base + CRLPath(shard), OCSP: k.Base + OCSPPath, Issuer: k.Base + IssuerPrefix + string(shard.Issuer) + ".crt"}
}
