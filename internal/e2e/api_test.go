package e2e

import (
	"encoding/json"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/lamplighter-pki/lamplighter/internal/api"
	"github.com/lamplighter-pki/lamplighter/internal/client"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	. "github.com/lamplighter-pki/lamplighter/internal/testkit"
)

func TestErrorsAreProblemDocuments(t *testing.T) {
	r := start(t)
	for _, tc := range []struct {
		request, body string
		status        int
		says          string
	}{
		{"GET /devices/none", "", 404, `no device \"none\"`},
		{"GET /nothing", "", 404, "no such route"},
		{"DELETE /devices", "", 405, "DELETE"},
		{"GET /devices?cursor=xyz", "", 422, "cursor"},
		{"GET /devices?limit=0", "", 422, "limit"},
		{"GET /devices?standng=due", "", 422, "standng"},
		{"GET /jobs?state=done", "", 422, "queued, waiting"},
		{"GET /certificates/xyz", "", 422, "not a hexadecimal number"},
		{"POST /devices", `{"id":`, 400, "JSON"},
		{"POST /devices", `{"id":"a b"}`, 422, "contains a space"},
		{"POST /devices", `{"id":"a"}`, 422, "public_key is missing"},
		{"POST /devices", `{"id":"` + strings.Repeat("x", 1<<20) + `"}`, 413, "too large"},
	} {
		method, path, _ := strings.Cut(tc.request, " ")
		got := r.asAdmin(method, api.Prefix+path, tc.body)
		var p api.Problem
		OK(t, json.Unmarshal([]byte(got.body), &p))
		Equal(t, tc.request, []int{got.status, p.Status}, []int{tc.status, tc.status})
		Equal(t, tc.request, got.header.Get("Content-Type"), "application/problem+json")
		Contains(t, got.body, tc.says)
	}
}

func TestAnyIDSurvivesRoutesAndPaging(t *testing.T) {
	r := start(t)
	ids := []fleet.DeviceID{"..", "%2F", "100%", "a/b", "a/retire", "a?b#c", "a+b", "=1+1", "<b>", "ß", "import"}
	for _, id := range ids {
		r.stranger(id).add(api.DeviceFields{})
		Equal(t, "id", r.device(id).ID, id)
	}
	var listed []fleet.DeviceID
	for _, d := range every[api.Device](r, "devices", url.Values{"limit": {"3"}}) {
		listed = append(listed, d.ID)
	}
	slices.Sort(ids)
	Equal(t, "list", listed, ids)

	cursor := call[api.Page[api.Device]](r, client.Get("devices").With(url.Values{"limit": {"1"}})).NextCursor
	ErrorSays(t, r.refusal(client.Get("jobs").With(url.Values{"cursor": {cursor}})), "not a next_cursor of this list")
}

func TestOpenAPIDocumentDescribesTheRoutes(t *testing.T) {
	got := start(t).asAdmin(http.MethodGet, api.Prefix+"/openapi.json", "")
	Contains(t, got.body, `"openapi":"3.1`, `"/api/v1/devices/{id}/rotate"`, `"with_valid_certificate"`, `"scheme":"bearer"`)
}

func TestMetricsCountTheFleet(t *testing.T) {
	r := start(t)
	r.certified(3)
	Eventually(t, "the exchanges are counted", func() bool {
		return strings.Contains(r.metrics(), `lamplighter_exchanges_total{operation="UpdateDeviceSslCertification",outcome="ok"} 3`)
	})
	Contains(t, r.metrics(), `lamplighter_devices{standing="valid"} 3`, `lamplighter_jobs{state="succeeded"} 3`, "lamplighter_certificates_signed_total 3")
}

func TestNewKeyNeedsConsentAndGetsANewCertificate(t *testing.T) {
	p := start(t).puppet("d", 1)
	old := p.comply()
	p.key = Key()
	change := api.DeviceChange{DeviceFields: api.DeviceFields{PublicKey: new(p.publicKey())}}
	ErrorSays(t, p.refusal(client.Request{Method: http.MethodPatch, Path: []string{"devices", "d"}, JSON: change}), "would replace the key")

	tlsKey := api.DeviceChange{DeviceFields: api.DeviceFields{TLSPublicKey: new(p.publicKey())}}
	ErrorSays(t, p.refusal(client.Request{Method: http.MethodPatch, Path: []string{"devices", "d"}, JSON: tlsKey}), "would replace the key")

	change.ReplaceKeys = true
	Equal(t, "standing", p.update("d", change).Standing, fleet.Missing)
	p.register(7)
	if p.comply().Serial == old.Serial {
		t.Error("the certificate is the old key's")
	}
}
