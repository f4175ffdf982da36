package e2e

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/lamplighter-pki/lamplighter/config"
	"github.com/lamplighter-pki/lamplighter/internal/alert"
	. "github.com/lamplighter-pki/lamplighter/internal/testkit"
)

// A receiver is a webhook.
type receiver struct {
	*httptest.Server
	mu       sync.Mutex
	down     bool
	messages []string
}

func receive(t *testing.T) *receiver {
	hook := new(receiver)
	hook.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		hook.mu.Lock()
		defer hook.mu.Unlock()
		if hook.messages = append(hook.messages, r.Header.Get("Webhook-Id")+" "+r.Header.Get("Webhook-Signature")+" "+string(Must(io.ReadAll(r.Body)))); hook.down {
			w.WriteHeader(http.StatusBadGateway)
		}
	}))
	t.Cleanup(hook.Close)
	return hook
}

func (hook *receiver) got() []string {
	hook.mu.Lock()
	defer hook.mu.Unlock()
	return slices.Clone(hook.messages)
}

func webhooks(urls ...string) func(*config.Config) {
	return func(c *config.Config) {
		c.Webhooks = config.Webhooks{URLs: urls, Secret: "whsec_" + base64.StdEncoding.EncodeToString(make([]byte, 24))}
	}
}

func TestShippedRulesAndDashboardUseRealMetrics(t *testing.T) {
	r := start(t)
	p := r.puppet("d", 1)
	p.comply()
	p.report(3, invalidCertificate, "")
	p.ignored(1, r.stranger("x").registration(1))
	var metrics string
	Eventually(t, "the refusal is counted", func() bool { metrics = r.metrics(); return strings.Contains(metrics, "oslp_refused_total{") })
	rules, dashboard := Must(os.ReadFile("../../deploy/prometheus-rules.yml")), Must(os.ReadFile("../../deploy/grafana-dashboard.json"))
	Equal(t, "the dashboard is JSON", json.Valid(dashboard), true)
	for _, name := range regexp.MustCompile(`lamplighter_\w+`).FindAll(bytes.Join([][]byte{rules, dashboard}, nil), -1) {
		Contains(t, metrics, "\n"+string(name))
	}
	for _, name := range alert.Names {
		Contains(t, string(rules), string(name))
		Contains(t, string(Must(os.ReadFile("../../docs/monitoring.md"))), string(name))
	}
	if out, err := Run(t, "promtool", "check", "rules", "--lint-fatal", "../../deploy/prometheus-rules.yml"); err != nil {
		t.Error(out)
	}
}
