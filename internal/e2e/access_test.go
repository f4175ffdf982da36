package e2e

import (
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/lamplighter-pki/lamplighter/internal/api"
	"github.com/lamplighter-pki/lamplighter/internal/auth"
	"github.com/lamplighter-pki/lamplighter/internal/client"
	"github.com/lamplighter-pki/lamplighter/internal/datadir"
	"github.com/lamplighter-pki/lamplighter/internal/fleet"
	"github.com/lamplighter-pki/lamplighter/internal/server"
	. "github.com/lamplighter-pki/lamplighter/internal/testkit"
)

func (r *rig) token(name string, role auth.Role, organisation fleet.Organisation) string {
	return call[api.Token](r, client.Post("tokens").Sending(api.NewToken{Name: name, Role: role, Organisation: organisation})).Secret
}

func (r *rig) as(token, method, path, body string) response {
	return r.send(method, r.server.APIURL()+path, body, "Authorization", "Bearer "+token, "Content-Type", "application/json")
}

// Who may call a route, stated apart from the product's own table.
var (
	everyone  = auth.Roles
	auditors  = []auth.Role{auth.RoleAuditor, auth.RoleAdmin}
	operators = []auth.Role{auth.RoleOperator, auth.RoleAdmin}
	admins    = []auth.Role{auth.RoleAdmin}
)

// A rule says who may call a route, and gives a request that gets past its parsing.
type rule struct {
	roles       []auth.Role
	query, body string
	// global routes are closed to a token that is limited to an organisation.
	global bool
}

var rules = map[string]rule{
	"GET /metrics":                               {roles: everyone, global: true},
	"GET /api/v1/status":                         {roles: everyone},
	"GET /api/v1/report":                         {roles: everyone},
	"GET /api/v1/devices":                        {roles: everyone},
	"POST /api/v1/devices":                       {roles: operators, body: `{"id":"x"}`},
	"GET /api/v1/devices/{id}":                   {roles: everyone},
	"PATCH /api/v1/devices/{id}":                 {roles: operators, body: `{"model":"m"}`},
	"GET /api/v1/devices/{id}/events":            {roles: everyone},
	"POST /api/v1/devices/{id}/retire":           {roles: operators},
	"POST /api/v1/devices/{id}/rotate":           {roles: operators},
	"POST /api/v1/devices/{id}/firmware/update":  {roles: operators, body: `{"image":"shared"}`},
	"POST /api/v1/devices/{id}/firmware/switch":  {roles: operators, body: `{"version":"R02"}`},
	"POST /api/v1/devices/{id}/firmware/version": {roles: operators},
	"POST /api/v1/imports/devices":               {roles: operators, body: "id\n"},
	"POST /api/v1/imports/certificates":          {roles: operators, body: "x"},
	"GET /api/v1/imports/progress":               {roles: operators},
	"GET /api/v1/exports/devices":                {roles: everyone},
	"POST /api/v1/devices/{id}/probe":            {roles: operators},
	"GET /api/v1/certificates":                   {roles: everyone},
	"GET /api/v1/certificates/{serial}":          {roles: everyone},
	"GET /api/v1/jobs":                           {roles: everyone},
	"GET /api/v1/jobs/{id}":                      {roles: everyone},
	"POST /api/v1/jobs/{id}/cancel":              {roles: operators},
	"POST /api/v1/jobs/{id}/retry":               {roles: operators},
	"GET /api/v1/images":                         {roles: everyone},
	"POST /api/v1/images":                        {roles: operators, query: "?id=x&version=1", body: "x"},
	"GET /api/v1/audit/export":                   {roles: auditors},
	"GET /api/v1/audit/checkpoint":               {roles: auditors},
	"POST /api/v1/certificates/{serial}/revoke":  {roles: operators, body: `{"reason":"superseded"}`},
	"POST /api/v1/devices/{id}/revoke":           {roles: operators, body: `{"reason":"superseded"}`},
	"POST /api/v1/devices/{id}/invite":           {roles: operators},
	"POST /api/v1/devices/{id}/trust-bundle":     {roles: operators},
	"POST /api/v1/devices/{id}/platform-key":     {roles: operators},
	"GET /api/v1/campaigns":                      {roles: everyone},
	"POST /api/v1/campaigns":                     {roles: operators, body: `{"kind":"certificate","all":true,"dry_run":true}`},
	"GET /api/v1/campaigns/{campaign}":           {roles: everyone},
	"POST /api/v1/campaigns/{campaign}/approve":  {roles: operators},
	"POST /api/v1/campaigns/{campaign}/start":    {roles: operators},
	"POST /api/v1/campaigns/{campaign}/pause":    {roles: operators},
	"POST /api/v1/campaigns/{campaign}/resume":   {roles: operators},
	"POST /api/v1/campaigns/{campaign}/retry":    {roles: operators},
	"POST /api/v1/campaigns/{campaign}/cancel":   {roles: operators},
	"POST /api/v1/campaigns/{campaign}/rollback": {roles: operators},
	"POST /api/v1/sending/pause":                 {roles: operators, global: true},
	"POST /api/v1/sending/resume":                {roles: operators, global: true},
	"GET /api/v1/ca":                             {roles: everyone},
	"POST /api/v1/ca/csr":                        {roles: admins, global: true},
	"POST /api/v1/ca/import":                     {roles: admins, global: true, body: `{"certificates":""}`},
	"GET /api/v1/backup":                         {roles: admins, global: true},
	"POST /api/v1/ca/push":                       {roles: admins, global: true},
	"POST /api/v1/ca/rollover":                   {roles: admins, global: true, body: `{"of":"issuer"}`},
	"POST /api/v1/ca/root-key/export":            {roles: admins, global: true, body: `{}`},
	"POST /api/v1/ca/root-key/remove":            {roles: admins, global: true, body: `{}`},
	"GET /api/v1/tokens":                         {roles: admins},
	"POST /api/v1/tokens":                        {roles: admins, body: `{"name":"x","role":"viewer"}`},
	"POST /api/v1/tokens/{name}/revoke":          {roles: admins},
}

func (r *rig) routes() []string {
	var document struct {
		Paths map[string]map[string]json.RawMessage
	}
	OK(r, json.Unmarshal([]byte(r.asAdmin(http.MethodGet, "/api/v1/openapi.json", "").body), &document))
	routes := []string{"GET /metrics"}
	for path, methods := range document.Paths {
		for method := range methods {
			routes = append(routes, strings.ToUpper(method)+" "+path)
		}
	}
	slices.Sort(routes)
	return routes
}

// secretive fills the organisation "hidden" with things that all have "hidden" in
// their names, and returns what puts their ids into a route.
func (r *rig) secretive() *strings.Replacer {
	p := r.stranger("hidden-device").add(api.DeviceFields{Organisation: new("hidden")})
	p.register(1)
	job := p.comply()
	p.report(4, 2000, "hidden event")
	OK(r, p.listener.Close())
	theirs := r.token("hidden-token", auth.RoleAdmin, "hidden")
	Equal(r, "their image", r.as(theirs, http.MethodPost, "/api/v1/images?id=hidden-image&version=1", "x").status, http.StatusCreated)
	r.token("hidden-spare", auth.RoleViewer, "hidden")
	planned := call[api.Campaign](r, client.Post("campaigns").Sending(api.NewCampaign{Kind: "certificate", Devices: api.DeviceQuery{Organisation: "hidden"}}))
	return strings.NewReplacer("{campaign}", string(planned.ID), "devices/{id}", "devices/hidden-device", "jobs/{id}", "jobs/"+string(job.ID), "{serial}", string(job.Serial), "{name}", "hidden-spare")
}

func TestEveryRouteAgainstEveryRoleAndOrganisation(t *testing.T) {
	r := start(t)
	r.image("id=shared&version=R02")
	theirs := r.secretive()
	routes := r.routes()
	Equal(t, "routes with a stated permission", slices.Sorted(maps.Keys(rules)), routes)

	// The outsiders go first, while there is still something to damage.
	for _, organisation := range []fleet.Organisation{"north", ""} {
		for _, role := range auth.Roles {
			token, before := r.token(fmt.Sprint(role, "-", organisation), role, organisation), r.device("hidden-device")
			for _, route := range routes {
				rule := rules[route]
				method, path, _ := strings.Cut(theirs.Replace(route), " ")
				got, who := r.as(token, method, path+rule.query, rule.body), fmt.Sprintf("%s as %s of %q", route, role, organisation)
				switch outsider := organisation != ""; {
				case !slices.Contains(rule.roles, role), outsider && rule.global:
					Equal(t, who, got.status, http.StatusForbidden)
				case outsider && theirs.Replace(route) != route:
					Equal(t, who, got.status, http.StatusNotFound)
				case got.status == http.StatusForbidden, got.status == http.StatusNotFound, got.status == http.StatusUnauthorized, got.status >= 500:
					t.Errorf("%s: %d %s", who, got.status, got.body)
				case outsider && !strings.Contains(route, "audit") && strings.Contains(got.body, "hidden"):
					t.Errorf("%s leaks: %s", who, got.body)
				}
				Equal(t, route+" without a token", r.as("", method, path+rule.query, rule.body).status, http.StatusUnauthorized)
			}
			if organisation != "" {
				Equal(t, "the other organisation's device", r.device("hidden-device"), before)
			}
		}
	}
}

func TestListsCountsAndExportsStayWithinTheOrganisation(t *testing.T) {
	r := start(t)
	r.secretive()
	r.stranger("ours").add(api.DeviceFields{Organisation: new("north")})
	north := r.token("north", auth.RoleAdmin, "north")
	for _, path := range []string{"audit/export", "audit/export?format=csv", "audit/export?format=cef", "report", "report?format=json", "exports/devices", "devices"} {
		body := r.as(north, http.MethodGet, "/api/v1/"+path, "").body
		Equal(t, path+" has ours, and theirs", []bool{strings.Contains(body, "ours"), strings.Contains(body, "hidden")}, []bool{true, false})
	}
	var status api.Status
	OK(t, json.Unmarshal([]byte(r.as(north, http.MethodGet, "/api/v1/status", "").body), &status))
	Equal(t, "counts", []int{status.Devices.Total, status.Devices.WithValidCertificate, status.Jobs[fleet.Succeeded]}, []int{1, 0, 0})

	for _, path := range []string{"status", "devices", "jobs", "certificates", "report", "audit/export"} {
		Equal(t, path, r.as(north, http.MethodGet, "/api/v1/"+path+"?organisation=hidden", "").status, http.StatusForbidden)
	}
	for _, path := range []string{"jobs", "certificates"} {
		Contains(t, r.as(north, http.MethodGet, "/api/v1/"+path+"?device=hidden-device", "").body, `"items":[]`)
	}
	Contains(t, r.as(north, http.MethodPost, "/api/v1/imports/devices", "id,model\nhidden-device,x\n").body, "is taken")
	Contains(t, r.as(north, http.MethodPatch, "/api/v1/devices/ours", `{"organisation":"hidden"}`).body, "limited to")
	Contains(t, r.as(north, http.MethodPost, "/api/v1/devices/ours/firmware/update", `{"image":"hidden-image"}`).body, "no image")
	Contains(t, r.as(north, http.MethodPost, "/api/v1/tokens", `{"name":"wide","role":"admin"}`).body, `"organisation":"north"`)
}

func TestSOAPAgreesWithREST(t *testing.T) {
	r := start(t)
	OK(t, r.owned("d", "north").listener.Close())
	r.image("id=F&version=R02")
	for _, organisation := range []fleet.Organisation{"north", "south", ""} {
		for _, role := range auth.Roles {
			token := r.token(fmt.Sprint(role, "-", organisation), role, organisation)
			sees := organisation == "north" || organisation == "" && role == auth.RoleAdmin
			for operation, more := range map[string]string{
				"UpdateDeviceSslCertification": certification("a", "/b"), "GetFirmwareVersion": "",
				"UpdateFirmware": "<FirmwareIdentification>F</FirmwareIdentification>", "SwitchFirmware": "<Version>R02</Version>",
			} {
				who := fmt.Sprintf("%s as %s of %q is refused", operation, role, organisation)
				Equal(t, who, r.soapAs(token, forDevice(operation, "d", more)).field("Code") == "301", !sees || !slices.Contains(operators, role))
				Equal(t, "polling "+who, r.soapAs(token, pollFor(operation, "d", "x")).field("Code") == "301", !sees)
			}
		}
	}
}

func TestTokensExpireAndAreRevoked(t *testing.T) {
	r := start(t)
	status := func(token string) int { return r.as(token, http.MethodGet, "/api/v1/status", "").status }
	brief := call[api.Token](r, client.Post("tokens").Sending(api.NewToken{Name: "brief", Role: auth.RoleAdmin, ExpiresIn: "1h"})).Secret
	var child api.Token
	OK(t, json.Unmarshal([]byte(r.as(brief, http.MethodPost, "/api/v1/tokens", `{"name":"child","role":"viewer"}`).body), &child))
	other := r.token("other", auth.RoleViewer, "")
	Equal(t, "at first", []int{status(brief), status(child.Secret), status(other)}, []int{200, 200, 200})

	r.clock.Advance(time.Hour)
	call[api.Token](r, client.Post("tokens", "other", "revoke"))
	Equal(t, "afterwards", []int{status(brief), status(child.Secret), status(other)}, []int{401, 401, 401})
	ErrorSays(t, r.refusal(client.Post("tokens").Sending(api.NewToken{Name: "other", Role: auth.RoleViewer})), "is taken")

	log := r.asAdmin(http.MethodGet, "/api/v1/audit/export", "").body + r.log.String()
	for _, secret := range []string{brief, other, r.adminToken(), auth.HashOf(brief)} {
		Equal(t, "a secret is in a log", strings.Contains(log, secret), false)
	}
}

func TestLostAdminTokenIsReplacedThroughTheFolder(t *testing.T) {
	r := start(t)
	works := func(token string) bool {
		return r.as(token, http.MethodGet, "/api/v1/tokens", "").status == http.StatusOK
	}
	first := r.adminToken()
	OK(t, server.ClaimAdminToken(r.dir))
	Eventually(t, "the running service takes it up", func() bool { return !r.dir.Has(datadir.TokenClaim) })
	second := r.adminToken()
	Equal(t, "old and new", []bool{works(first), works(second)}, []bool{false, true})

	r.stop()
	OK(t, server.ClaimAdminToken(r.dir))
	OK(t, r.start())
	Equal(t, "after a start", []bool{works(second), works(r.adminToken())}, []bool{false, true})
}

func (r *rig) recordsOf(action fleet.Action) []fleet.Record {
	return slices.DeleteFunc(r.records(), func(record fleet.Record) bool { return record.Action != action })
}

func TestFailedSignInsAreLimitedAndSummarised(t *testing.T) {
	r := prepare(t)
	frozen := time.Now()
	r.options.Clock = func() time.Time { return frozen.Add(r.clock.Offset()) }
	OK(t, r.start())
	fresh, viewer := r.token("fresh", auth.RoleViewer, ""), r.token("viewer", auth.RoleViewer, "")
	for range 3 {
		r.as(viewer, http.MethodGet, "/api/v1/tokens", "")
	}
	answers := map[int]int{}
	for i := range 100 {
		answers[r.as(fmt.Sprint("lamp_guess", i), http.MethodGet, "/api/v1/status", "").status]++
	}
	Equal(t, "answers to guesses", answers, map[int]int{401: 10, 429: 90})
	Equal(t, "a right guess", r.as(fresh, http.MethodGet, "/api/v1/status", "").status, http.StatusTooManyRequests)
	r.status() // a caller who was in stays in

	r.clock.Advance(time.Minute)
	Equal(t, "a minute later", r.as(fresh, http.MethodGet, "/api/v1/status", "").status, http.StatusOK)
	Eventually(t, "the summaries are written", func() bool { return len(r.recordsOf(fleet.Refused)) == 6 })
	var told []string
	for _, record := range r.recordsOf(fleet.Refused) {
		told = append(told, fmt.Sprint(record.Actor, " ", record.Source, " ", record.Outcome, " ", record.Detail))
	}
	Contains(t, strings.Join(told, "\n"), "token:viewer 127.0.0.1 forbidden list-tokens: the role viewer may not", "list-tokens: 2 more since",
		"anonymous 127.0.0.1 unauthenticated REST: 9 more", "throttled REST: 90 more")
	Equal(t, "sign-ins", len(r.recordsOf(fleet.SignedIn)), 3)
}

func TestRefusalsNameTheTokenAndTheDevice(t *testing.T) {
	r := start(t)
	r.secretive()
	north := r.token("north", auth.RoleOperator, "north")
	r.as(north, http.MethodPost, "/api/v1/devices/hidden-device/retire", "")
	r.as(north, http.MethodPost, "/api/v1/imports/devices", "id,model\nhidden-device,x\n")
	call[api.Token](r, client.Post("tokens", "north", "revoke"))
	for range 30 { // a script that was not told
		Equal(t, "status", r.as(north, http.MethodGet, "/api/v1/status", "").status, http.StatusUnauthorized)
	}
	Equal(t, "its successor", r.as(r.token("next", auth.RoleViewer, ""), http.MethodGet, "/api/v1/status", "").status, http.StatusOK)

	var told []string
	for _, record := range r.recordsOf(fleet.Refused) {
		told = append(told, fmt.Sprint(record.Actor, " ", record.Outcome, " ", record.Device))
	}
	Equal(t, "records", told, []string{"token:north forbidden hidden-device", "token:north forbidden ", "token:north unauthenticated "})
}
