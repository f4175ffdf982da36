//go:build !cgo

package hsm

import (
	"testing"

	"github.com/lamplighter-pki/lamplighter/internal/testkit"
)

func TestBuildWithoutCgoSaysWhatItLacks(t *testing.T) {
	_, err := Open("pkcs11:token=test", "1234")
	testkit.ErrorSays(t, err, "this build has no PKCS#11 support")
}
