package alert

import (
	"testing"

	"github.com/lamplighter-pki/lamplighter/internal/testkit"
)

// The figures are the test vector that the Standard Webhooks libraries share.
func TestSignatureIsThatOfStandardWebhooks(t *testing.T) {
	got := sign("whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw", "msg_p5jXN8AQM9LWM0D4loKWxJek", "1614265330", []byte(`{"test": 2432232314}`))
	testkit.Equal(t, "signature", got, "v1,g0hM9SsE+OTPJTGt/tmIKtSyZlE3uFJELVlNIOLJ1OE=")
}
